/* An event loop for one thread, on io_uring or, where that is forbidden, on epoll.
 *
 * Callbacks run only from loop_turn, never from the call that asks for them. Every call but
 * loop_post belongs to the thread that made the loop. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

#include "edge/net/events.h"

enum poller { POLLER_AUTO, POLLER_URING, POLLER_EPOLL };

struct loop;

int loop_new(enum poller poller, struct loop **loop);

/* Any thread may call it, once the loop has no transfer in flight. NULL is allowed. */
void loop_free(struct loop *loop);

bool loop_uses_uring(const struct loop *loop);

/* Runs one iteration, or turn: waits for events unless a task is due, and runs the callbacks. */
void loop_turn(struct loop *loop);

/* A monotonic time, and the time of day, as they stood when the last wait ended. */
uint64_t loop_now_ms(const struct loop *loop);
uint64_t loop_now_ns(const struct loop *loop);
int64_t loop_wall_ms(const struct loop *loop);

/* ---- Tasks: asking again for one that is due does nothing ---- */

void loop_defer(struct loop *loop, struct task *task);

/* Runs it after all other tasks of this turn, so that one write can serve them all. */
void loop_defer_last(struct loop *loop, struct task *task);

/* As loop_defer and task_cancel, but from any thread. A task is either only posted or only
 * deferred. */
void loop_post(struct loop *loop, struct task *task);
void loop_cancel_post(struct loop *loop, struct task *task);

bool loop_has_tasks(struct loop *loop);

/* ---- Timers, of which a loop is meant to have few ---- */

struct timer {
    void (*run)(struct timer *timer);
    LIST_ENTRY(timer) entry;
    uint64_t due_ms;
    bool is_set;
};

/* Runs the timer once, `delay_ms` from now. If it was already set, this replaces its time. */
void loop_set_timer(struct loop *loop, struct timer *timer, uint64_t delay_ms);
void loop_clear_timer(struct timer *timer);

/* ---- Readiness of a descriptor that others read and write ---- */

/* Starts a watch, or changes its events. With no events the watch ends, and may be freed at
 * once. */
int loop_watch(struct loop *loop, struct watch *watch, unsigned events);

/* ---- Transfers on a connected socket: one of each direction at a time ---- */

void loop_receive(struct loop *loop, struct transfers *transfers);

/* Sends some of `message`. */
void loop_send(struct loop *loop, struct transfers *transfers);

/* Cancels the receive and the send. Their callbacks may still run. Call it before closing the
 * socket. */
void loop_cancel_transfers(struct loop *loop, struct transfers *transfers);
