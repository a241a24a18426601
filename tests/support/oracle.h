/* The oracle knows which values a cache may return, before and after a crash.
 *
 * Each set or delete of a key has a higher version than the last, and a key has one writer at a
 * time. A version tells its own expiry. The oracle holds no pointers and every update is one atomic
 * store (seq_cst), so it may lie in shared memory and outlive a killed process. */
#pragma once

#include <stdatomic.h>

#include "tests/support/cache.h"

enum { ORACLE_MAX_KEYS = 2048 };

/* For each key, the lowest version that may still be served. */
struct floors {
    _Atomic uint32_t of[ORACLE_MAX_KEYS];
};

struct oracle {
    uint64_t keys;            /* they are the numbers from 0 */
    _Atomic uint64_t seconds; /* for test_clock; to be advanced only while nothing is being set */

    struct floors acknowledged;
    struct floors synced;
    _Atomic uint32_t begun[ORACLE_MAX_KEYS];

    /* Of the versions up to `settled`, a restart has left only `survivor`, which may be 0. */
    _Atomic uint32_t settled[ORACLE_MAX_KEYS];
    _Atomic uint32_t survivor[ORACLE_MAX_KEYS];

    bool expects_errors; /* a get may run out of memory */
    bool quiet;          /* forbidden values are expected, and not printed */
    _Atomic uint64_t hits;
    _Atomic uint64_t forbidden;
};

/* In memory that forked children share. */
struct oracle *oracle_new(uint64_t keys);
void oracle_free(struct oracle *oracle);

/* Gives the options the oracle's clock, and returns them. */
weir_options *oracle_attach(struct oracle *oracle, weir_options *options);

/* Returns the version for a set or delete that is about to begin. */
uint32_t oracle_begin(struct oracle *oracle, uint64_t key);

/* The TTL that a set of this version must be given. */
uint32_t oracle_ttl(uint64_t key, uint32_t version);

void floors_copy(const struct oracle *oracle, struct floors *to, const struct floors *from);

/* Gets a key, counts what it gets as a hit or as forbidden, and returns it as cache_version does.
 */
int64_t oracle_get(struct oracle *oracle, weir *cache, uint64_t key, const struct floors *floors);

/* Gets every key of a cache that has just been opened and is going to be used. What it does not
 * serve now, it must never serve again. Returns the hits. */
uint64_t oracle_settle(struct oracle *oracle, weir *cache);
