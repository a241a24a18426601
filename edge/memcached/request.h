/* Carries out one command against the cache.
 *
 * A read or a plain write is one cache call. An update is optimistic: it reads the item through a
 * weir_watch, decides, and stores only if the key has not changed since. Otherwise it starts
 * over.
 *
 * A set that might wait for a device is made on the blocking worker instead. Its connection's later
 * calls are held back meanwhile, and other connections go on. */
#pragma once

#include "edge/memcached/service.h"

enum direction { READS, WRITES };

/* Keeps one connection's cache calls in order while one of them cannot be submitted. */
struct call_order {
    bool is_paused;
    struct call_list held; /* the calls whose turn came during the pause */
    SLIST_ENTRY(call_order) entry;
};

struct request {
    /* The pipeline uses these. */
    STAILQ_ENTRY(request) entry;
    void (*done)(struct request *request);
    void *owner;
    struct call_order *order;
    bool is_finished;
    bool is_abandoned;  /* its connection has closed */
    enum need need;     /* of the command as it was sent */
    struct buffer data; /* ITEM_MAX_HEADER_BYTES of room, then the command's block */

    /* The outcome. A fixed reply in the command overrides it. */
    struct decision decision;
    weir_item *old; /* the value that was read; the decision may point into it */

    struct memcached_worker *memcached_worker;
    SLIST_ENTRY(request) spare_entry;
    struct cache_call call;
    int (*submit)(struct cache_call *call, weir_queue *queue);
    void (*on_completion)(struct cache_call *call, const weir_completion *completion);
    enum direction direction;
    bool is_queued;
    struct blocking_job job;
    int job_result;
    weir_watch *watch;

    /* Updates of one key form a queue: the first is in the worker's table, and the rest follow
     * it. */
    uint64_t key_hash;
    LIST_ENTRY(request) update_entry;
    struct request *follower;
    struct request *last_follower;

    struct command command;
};

/* A request whose command is to be filled in; NULL when out of memory. */
struct request *request_new(struct memcached_worker *memcached_worker,
                            void (*done)(struct request *request), void *owner);

/* The request must be done, or not have begun. NULL is allowed. */
void request_free(struct request *request);

/* Frees the requests that a worker keeps for reuse. */
void request_free_spares(struct memcached_worker *memcached_worker);

/* Begins a flush, or a command that has a key. The loop calls `done` later. Reads and writes take
 * effect in the order begun. An update may take effect at any time until it is done. */
void request_begin(struct request *request);

/* Frees `old`, for a finished request whose reply will never be sent. */
void request_drop_value(struct request *request);

/* Hands `old` over to a chunk; NULL when out of memory. */
struct chunk *request_take_chunk(struct request *request);
