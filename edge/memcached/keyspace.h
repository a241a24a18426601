/* What all connections must agree on, and what must outlast a crash: the prefix of the keys, and
 * the CAS values that have been handed out.
 *
 *   the cache's key:  | 'm' | the number of flushes so far, 7 bits to a byte | the client's key |
 *
 * A flush therefore costs the same however much is cached, and a flushed key misses without a read.
 * Every call is safe from any thread. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/bytes.h"
#include "edge/memcached/command.h"
#include "engine/weir.h"

enum { KEYSPACE_MAX_KEY_BYTES = 1 + 10 + COMMAND_MAX_KEY_BYTES };

struct keyspace {
    weir *cache;
    pthread_mutex_t lock; /* held while marks are raised */

    /* Copies of the marks; seq_cst. */
    _Atomic uint64_t flushes;
    _Atomic uint32_t flush_time; /* Unix time of a flush that is to come, or 0 */
    _Atomic uint64_t cas_limit;

    _Alignas(CACHE_LINE_BYTES) _Atomic uint64_t next_cas; /* seq_cst */
};

/* These three wait for the devices. */
int keyspace_open(struct keyspace *keyspace, weir *cache);

/* Drops every item, now or with a positive delay at its end. It replaces a flush that is to come.
 */
int keyspace_flush(struct keyspace *keyspace, int32_t delay_seconds);

/* Carries out a flush whose time has come. */
int keyspace_catch_up(struct keyspace *keyspace);

/* While this holds, no command may begin. */
bool keyspace_is_behind(const struct keyspace *keyspace);

/* Writes the cache's key for a command, and returns its size. */
size_t keyspace_key(const struct keyspace *keyspace, const struct command *command, uint8_t *key);

/* Gives a CAS value that this cache has never given. Once in 2^36 calls it waits for the devices.
 */
int keyspace_new_cas(struct keyspace *keyspace, uint64_t *cas);
