/* Requests to the cache from an event loop, through one weir_queue. Any number may be added: those
 * beyond the queue's depth wait their turn, in order. */
#pragma once

#include "edge/net/loop.h"
#include "engine/weir.h"

struct cache_call {
    /* Makes one weir_queue_ request with `call` as its context, and returns what that returned. */
    int (*submit)(struct cache_call *call, weir_queue *queue);

    /* Also follows a `submit` that failed. The call may be freed or added again from here. */
    void (*done)(struct cache_call *call, const weir_completion *completion);

    /* For cache_client_add_paced: the most memory that it can bring in. */
    size_t most_bytes;

    STAILQ_ENTRY(cache_call) entry;
};

struct cache_client;

/* `loop_count` is how many loops share the ration. */
int cache_client_new(struct loop *loop, weir *cache, size_t loop_count,
                     struct cache_client **cache_client);

/* Once it is idle. NULL is allowed. */
void cache_client_free(struct cache_client *cache_client);

/* Both callbacks run later, from the loop. A call cannot be cancelled. */
void cache_client_add(struct cache_client *cache_client, struct cache_call *call);

/* Adds a call that waits until the ration has room for its `most_bytes`, since a value's size is
 * known only once it is in memory. Such calls keep their order, but others may pass them. If there
 * has been no room for two seconds, they go on one at a time, and `submit` should fail while the
 * ration is overdrawn. */
void cache_client_add_paced(struct cache_client *cache_client, struct cache_call *call);

bool cache_client_is_idle(const struct cache_client *cache_client);
