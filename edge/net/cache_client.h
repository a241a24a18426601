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

    /* For calls_add_paced: the most memory that it can bring in. */
    size_t most_bytes;

    STAILQ_ENTRY(call) entry;
};

struct calls;

/* `loop_count` is how many loops share the ration. */
int calls_new(struct loop *loop, weir *cache, size_t loop_count, struct calls **calls);

/* Once it is idle. NULL is allowed. */
void calls_free(struct calls *calls);

/* Both callbacks run later, from the loop. A call cannot be cancelled. */
void calls_add(struct calls *calls, struct call *call);

/* Adds a call that waits until the ration has room for its `most_bytes`, since a value's size is
 * known only once it is in memory. Such calls keep their order, but others may pass them. If there
 * has been no room for two seconds, they go on one at a time, and `submit` should fail while the
 * ration is overdrawn. */
void calls_add_paced(struct calls *calls, struct call *call);

bool calls_are_idle(const struct calls *calls);
