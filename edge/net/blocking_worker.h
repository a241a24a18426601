/* A thread that does an event loop's blocking work, one chore at a time and in order. */
#pragma once

#include "edge/net/loop.h"

struct blocking_job {
    void (*work)(struct blocking_job *job); /* on the clerk's thread */
    void (*done)(struct blocking_job *job); /* afterwards, from the loop */

    struct blocking_worker *blocking_worker;
    struct task task;
    STAILQ_ENTRY(blocking_job) entry;
};

/* All of these belong to the loop's thread. */

int blocking_worker_new(struct loop *loop, const char *thread_name,
                        struct blocking_worker **blocking_worker);

/* Once it is idle. NULL is allowed. */
void blocking_worker_free(struct blocking_worker *blocking_worker);

/* A chore cannot be cancelled. It may be freed or added again from its `done`. */
void blocking_worker_add(struct blocking_worker *blocking_worker, struct blocking_job *job);

bool blocking_worker_is_idle(const struct blocking_worker *blocking_worker);
