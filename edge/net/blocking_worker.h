/* A thread that does an event loop's blocking work, one chore at a time and in order. */
#pragma once

#include "edge/net/loop.h"

struct chore {
    void (*work)(struct chore *chore); /* on the clerk's thread */
    void (*done)(struct chore *chore); /* afterwards, from the loop */

    struct clerk *clerk;
    struct task task;
    STAILQ_ENTRY(chore) entry;
};

/* All of these belong to the loop's thread. */

int clerk_new(struct loop *loop, const char *thread_name, struct clerk **clerk);

/* Once it is idle. NULL is allowed. */
void clerk_free(struct clerk *clerk);

/* A chore cannot be cancelled. It may be freed or added again from its `done`. */
void clerk_add(struct clerk *clerk, struct chore *chore);

bool clerk_is_idle(const struct clerk *clerk);
