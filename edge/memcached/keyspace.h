/* Maps clients' keys to the cache's keys, and hands out CAS values. Both survive a crash, because
 * their state is kept in the cache's marks (persistent counters).
 *
 *   the cache's key:  | 'm' | the number of flushes so far, as a varint | the client's key |
 *
 * flush_all only changes that prefix, so a flushed key misses at once and without a read.
 * flushed_space.h then gives the space back. Every call is safe from any thread. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/bytes.h"
#include "edge/memcached/command.h"
#include "edge/workers/flushed_space.h"

enum { KEYSPACE_MAX_KEY_BYTES = 1 + 10 + COMMAND_MAX_KEY_BYTES };

struct keyspace {
    weir *cache;
    pthread_mutex_t lock; /* held while marks are raised */

    /* Copies of the marks; seq_cst. */
    _Atomic uint64_t flushes;
    _Atomic uint32_t flush_time; /* Unix time of a flush that is to come, or 0 */
    _Atomic uint64_t cas_limit;

    _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t next_cas; /* seq_cst */
    struct flushed_space space;
};

/* This and the next two calls block until the devices have been written. */
int keyspace_open(struct keyspace *keyspace, weir *cache);

/* Drops every item, now or after a positive delay. It replaces a delayed flush that is pending. */
int keyspace_flush(struct keyspace *keyspace, int32_t delay_seconds);

/* Carries out a flush whose time has come. */
int keyspace_flush_if_due(struct keyspace *keyspace);

/* Whether a delayed flush is due. No command may begin until it has been carried out. */
bool keyspace_is_flush_due(const struct keyspace *keyspace);

/* Writes the cache's key for a command, and returns its size. */
size_t keyspace_key(const struct keyspace *keyspace, const struct command *command, uint8_t *key);

/* Returns a CAS value that this cache has never used. One call in 2^36 blocks on the devices. */
int keyspace_new_cas(struct keyspace *keyspace, uint64_t *cas);
