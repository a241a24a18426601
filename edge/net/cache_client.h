/* An event loop's asynchronous client of the cache, built on one weir_queue. Any number of calls
 * may be added: those beyond the queue's depth wait in order. */
#pragma once

#include "edge/net/loop.h"
#include "engine/weir.h"

struct cache_call {
    /* Makes one weir_queue_ request with `call` as its context, and returns what that returned. */
    int (*submit)(struct cache_call *call, weir_queue *queue);

    /* Also runs after a `submit` that failed. It may free the call or add it again. */
    void (*done)(struct cache_call *call, const weir_completion *completion);

    /* For cache_client_add_paced: the most memory that the call's result can take. */
    size_t most_bytes;

    STAILQ_ENTRY(cache_call) entry;
};

STAILQ_HEAD(call_list, cache_call);

/* The most calls that are in the queue at once. */
enum { CACHE_CLIENT_DEPTH = 256 };

struct cache_client;

/* `loop_count` is the number of loops that share the memory quota. */
int cache_client_new(struct loop *loop, weir *cache, size_t loop_count,
                     struct cache_client **cache_client);

/* The client must be idle. NULL is allowed. */
void cache_client_free(struct cache_client *cache_client);

/* Both callbacks run later, from the loop. A call cannot be cancelled. */
void cache_client_add(struct cache_client *cache_client, struct cache_call *call);

/* Adds a call that waits until the memory quota has room for its `most_bytes`. A value's size is
 * known only after it is read, so a burst of unpaced reads could overrun the quota. Paced calls
 * keep their order, but others may overtake them. After two seconds without room they proceed one
 * at a time, and `submit` should then fail if the quota is overdrawn. */
void cache_client_add_paced(struct cache_client *cache_client, struct cache_call *call);

/* Puts paced calls whose `submit` has declined back at the front, and empties `calls`. */
void cache_client_resume_paced(struct cache_client *cache_client, struct call_list *calls);

bool cache_client_is_idle(const struct cache_client *cache_client);

/* From now on, calls fail with -ESHUTDOWN, and their `submit` does not run. Repeat it until it
 * returns true: the calls in flight have then ended, and the client no longer uses the cache. */
bool cache_client_disconnect(struct cache_client *cache_client);
bool cache_client_is_connected(const struct cache_client *cache_client);
