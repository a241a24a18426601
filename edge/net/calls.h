/* Requests to the cache from an event loop, through one weir_queue. Any number may be added: those
 * beyond the queue's depth wait their turn, in order. */
#pragma once

#include "edge/net/loop.h"
#include "engine/weir.h"

struct call {
    /* Makes one weir_queue_ request with `call` as its context, and returns what that returned. */
    int (*submit)(struct call *call, weir_queue *queue);

    /* Also follows a `submit` that failed. The call may be freed or added again from here. */
    void (*done)(struct call *call, const weir_completion *completion);

    STAILQ_ENTRY(call) entry;
};

struct calls;

int calls_new(struct loop *loop, weir *cache, struct calls **calls);

/* Once it is idle. NULL is allowed. */
void calls_free(struct calls *calls);

/* Both callbacks run later, from the loop. A call cannot be cancelled. */
void calls_add(struct calls *calls, struct call *call);

bool calls_are_idle(const struct calls *calls);
