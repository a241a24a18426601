/* A request: one command on its way through the cache.
 *
 * A read or a plain write is one call. An update gets through a watch, decides, and stores on the
 * condition that nobody has come between; if somebody has, it starts over. */
#pragma once

#include "edge/memcached/service.h"

struct request {
    /* For its owner. */
    STAILQ_ENTRY(request) entry;
    void (*done)(struct request *request);
    void *owner;
    bool is_finished;
    bool is_abandoned;  /* nobody will hear its answer */
    enum need need;     /* of the command as it was sent */
    struct buffer data; /* ITEM_MAX_HEADER_BYTES of room, then the command's block */

    /* The outcome, unless the command has a saying by then. */
    struct decision decision;
    weir_item *old; /* that the decision may point into */

    struct memcached_worker *memcached_worker;
    SLIST_ENTRY(request) spare_entry;
    struct cache_call call;
    struct blocking_job job;
    weir_watch *watch;

    /* Among a desk's updates. */
    uint64_t key_hash;
    LIST_ENTRY(request) update_entry;
    struct request *follower;
    struct request *last_follower;

    struct command command;
};

/* A request whose command is to be filled in; NULL when out of memory. */
struct request *request_new(struct memcached_worker *memcached_worker,
                            void (*done)(struct request *request), void *owner);

/* Before it has begun, or once it is done. NULL is allowed. */
void request_free(struct request *request);

/* Frees the requests that a desk keeps for reuse. */
void request_free_spares(struct memcached_worker *memcached_worker);

/* Begins a command with a key, a flush or a catching up. `done` follows, from the loop. Reads and
 * writes take effect in the order begun. An update may take effect at any time until it is done. */
void request_begin(struct request *request);

/* Lets `old` go, once the request is done and will not be answered. */
void request_drop_value(struct request *request);

/* Hands `old` over to a chunk; NULL when out of memory. */
struct chunk *request_take_chunk(struct request *request);
