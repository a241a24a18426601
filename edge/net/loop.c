#include "edge/net/loop.h"

#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/thread.h"
#include "edge/net/backend.h"

/* A busy connection may defer one task after another. After this many, the loop polls again. */
enum { TASKS_PER_TURN = 8192 };

struct loop {
    struct backend *backend;
    bool uses_uring;
    uint64_t now_ms;
    uint64_t now_ns;
    int64_t wall_ms;

    struct task_list soon;
    struct task_list last;
    LIST_HEAD(, timer) timers;

    struct watch notifier;
    pthread_mutex_t lock; /* guards `posted`, the tasks in it, and the notifier's state */
    struct task_list posted;
};

static void read_clocks(struct loop *loop)
{
    struct timespec wall = {0};

    (void)clock_gettime(CLOCK_REALTIME, &wall);
    loop->wall_ms = wall.tv_sec * 1000 + wall.tv_nsec / (long)NS_PER_MS;
    loop->now_ns = monotonic_ns();
    loop->now_ms = loop->now_ns / NS_PER_MS;
}

uint64_t loop_now_ms(const struct loop *loop)
{
    return loop->now_ms;
}

uint64_t loop_now_ns(const struct loop *loop)
{
    return loop->now_ns;
}

int64_t loop_wall_ms(const struct loop *loop)
{
    return loop->wall_ms;
}

/* ---- Tasks ---- */

static struct task *take_first(struct task_list *list)
{
    struct task *task = TAILQ_FIRST(list);

    if (task)
        task_cancel(task);
    return task;
}

void loop_defer(struct loop *loop, struct task *task)
{
    task_enqueue(&loop->soon, task);
}

void loop_defer_last(struct loop *loop, struct task *task)
{
    task_enqueue(&loop->last, task);
}

void loop_post(struct loop *loop, struct task *task)
{
    pthread_mutex_lock(&loop->lock);
    if (TAILQ_EMPTY(&loop->posted))
        notifier_signal(loop->notifier.fd);
    task_enqueue(&loop->posted, task);
    pthread_mutex_unlock(&loop->lock);
}

void loop_cancel_post(struct loop *loop, struct task *task)
{
    pthread_mutex_lock(&loop->lock);
    task_cancel(task);
    pthread_mutex_unlock(&loop->lock);
}

static void run_posted(struct watch *watch, unsigned events)
{
    struct loop *loop = CONTAINER_OF(watch, struct loop, notifier);

    (void)events;
    for (unsigned count = 0; count < TASKS_PER_TURN; count++) {
        pthread_mutex_lock(&loop->lock);
        struct task *task = take_first(&loop->posted);
        if (!task)
            notifier_clear(watch->fd);
        pthread_mutex_unlock(&loop->lock);

        if (!task)
            return;
        task->run(task);
    }
}

static void run_tasks(struct task_list *list)
{
    struct task *task = NULL;

    for (unsigned count = 0; count < TASKS_PER_TURN && (task = take_first(list)); count++)
        task->run(task);
}

static bool has_deferred(const struct loop *loop)
{
    return !TAILQ_EMPTY(&loop->soon) || !TAILQ_EMPTY(&loop->last);
}

bool loop_has_tasks(struct loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    bool has_posted = !TAILQ_EMPTY(&loop->posted);
    pthread_mutex_unlock(&loop->lock);
    return has_posted || has_deferred(loop);
}

/* ---- Timers ---- */

void loop_clear_timer(struct timer *timer)
{
    if (timer->is_set)
        LIST_REMOVE(timer, entry);
    timer->is_set = false;
}

void loop_set_timer(struct loop *loop, struct timer *timer, uint64_t delay_ms)
{
    if (!timer->is_set)
        LIST_INSERT_HEAD(&loop->timers, timer, entry);
    timer->is_set = true;
    timer->due_ms = loop->now_ms + delay_ms;
}

static struct timer *earliest_timer(const struct loop *loop)
{
    struct timer *earliest = LIST_FIRST(&loop->timers);

    for (struct timer *timer = earliest; timer; timer = LIST_NEXT(timer, entry)) {
        if (timer->due_ms < earliest->due_ms)
            earliest = timer;
    }
    return earliest;
}

static int time_to_wait(const struct loop *loop)
{
    const struct timer *timer = earliest_timer(loop);

    if (has_deferred(loop) || (timer && timer->due_ms <= loop->now_ms))
        return 0;
    return timer ? (int)MIN(timer->due_ms - loop->now_ms, INT_MAX) : -1;
}

/* Runs at most one, so that a timer that keeps setting itself cannot starve the sockets. */
static void run_due_timer(struct loop *loop)
{
    struct timer *timer = earliest_timer(loop);

    if (timer && timer->due_ms <= loop->now_ms) {
        loop_clear_timer(timer);
        timer->run(timer);
    }
}

void loop_turn(struct loop *loop)
{
    loop->backend->wait(loop->backend, time_to_wait(loop));
    read_clocks(loop);
    loop->backend->dispatch(loop->backend);
    run_due_timer(loop);
    run_tasks(&loop->soon);
    run_tasks(&loop->last);
}

/* ---- Descriptors ---- */

int loop_watch(struct loop *loop, struct watch *watch, unsigned events)
{
    return backend_watch(loop->backend, watch, events);
}

void loop_receive(struct loop *loop, struct transfers *transfers)
{
    transfers->is_receiving = true;
    loop->backend->receive(loop->backend, transfers);
}

void loop_send(struct loop *loop, struct transfers *transfers)
{
    transfers->is_sending = true;
    loop->backend->send(loop->backend, transfers);
}

void loop_cancel_transfers(struct loop *loop, struct transfers *transfers)
{
    loop->backend->cancel(loop->backend, transfers);
}

/* ---- Making and freeing ---- */

static int choose_backend(struct loop *loop, enum poller poller)
{
    int rc = poller == POLLER_EPOLL ? -ENOSYS : backend_new_uring(&loop->backend);

    loop->uses_uring = rc == 0;
    return rc == 0 || poller == POLLER_URING ? rc : backend_new_epoll(&loop->last, &loop->backend);
}

int loop_new(enum poller poller, struct loop **loop)
{
    struct loop *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    TAILQ_INIT(&made->soon);
    TAILQ_INIT(&made->last);
    TAILQ_INIT(&made->posted);
    mutex_init_spinning(&made->lock);
    read_clocks(made);
    made->notifier = (struct watch){.fd = notifier_new(), .ready = run_posted};

    int rc = made->notifier.fd < 0 ? made->notifier.fd : choose_backend(made, poller);
    if (rc == 0)
        rc = loop_watch(made, &made->notifier, POLLIN);
    if (rc < 0)
        loop_free(made);
    else
        *loop = made;
    return rc;
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;

    if (loop->backend)
        loop->backend->free(loop->backend);
    if (loop->notifier.fd >= 0)
        close(loop->notifier.fd);
    pthread_mutex_destroy(&loop->lock);
    free(loop);
}

bool loop_uses_uring(const struct loop *loop)
{
    return loop->uses_uring;
}
