/* Defines struct weir, which holds all of a cache's modules. Only the files that implement weir.h
 * see it. Each module gets pointers to just the others that it needs. */
#pragma once

#include "base/error.h"
#include "engine/config/memory_plan.h"
#include "engine/maintenance/maintenance.h"
#include "engine/read/lookup.h"
#include "engine/recovery/recovery.h"

struct weir {
    struct env env;
    struct reclaimer reclaimer;
    struct write_path write_path;
    struct object_map object_map;
    struct eviction_host eviction_host;
    struct forecast forecast;
    struct read_context read_context;
    struct checkpointer checkpointer;
    struct rebuild rebuild;
    struct maintenance maintenance;
    struct memory_plan plan;
    struct buffer_pool fragment_buffers;
    struct log_callback log_callback;
    unsigned fork_depth;
    _Atomic uint64_t marks[WEIR_MARKS]; /* never ahead of the superblocks; seq_cst */

    /* For finding deadlocks among the fills of weir_get_or_fill. No other lock is held with it. */
    pthread_mutex_t nested_waits_lock;
    LIST_HEAD(, nested_wait) nested_waits;

    /* These are NULL in a cache without devices. */
    struct volume *volume;
    struct device_writer *writer;
    struct recovery *recovery; /* NULL unless the open left segments to the background */

    /* I/O queues that blocking gets borrow with an atomic exchange; seq_cst. */
    struct io_setup borrowed_setup;
    struct {
        _Alignas(CACHE_LINE_BYTES) _Atomic(struct io_queue *) queue;
    } idle[THREAD_SHARDS];
};

/* Refuses a missing cache, or one that belongs to the parent process. */
static inline int cache_check(const struct weir *cache)
{
    if (!cache)
        return fail(-EINVAL, "the cache is NULL");
    if (cache->fork_depth != fork_depth)
        return fail(-ECHILD, "the cache was opened before a fork, and belongs to the parent");
    return 0;
}

/* Does what cache_check does, and refuses a key that is missing or of a size that no key has. */
static inline int cache_check_key(const struct weir *cache, const void *key, size_t key_size)
{
    int rc = cache_check(cache);
    if (rc == 0 && (key_size == 0 || key_size > WEIR_MAX_KEY_SIZE))
        return fail(-EINVAL, "the key has %zu bytes, but must have 1 to %d", key_size,
                    WEIR_MAX_KEY_SIZE);
    return rc == 0 && !key ? fail(-EINVAL, "the key is NULL") : rc;
}
