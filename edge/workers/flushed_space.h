/* Gives a protocol back the space of the objects that its flush_all or `PURGE *` has invalidated.
 *
 * Those objects are only out of reach, so the engine still counts the cache as full, and its
 * admission would refuse new ones. If no other protocol has used the cache, it is simply cleared.
 * Otherwise the protocol's sets bypass admission until they have replaced the flushed bytes.
 *
 * Every call is safe from any thread. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "engine/weir.h"

/* The bits of a mark that is stored on the devices, so their values are fixed. */
enum cache_user {
    USER_HTTP = 1,
    USER_MEMCACHED = 2,
    USER_UNKNOWN = 4, /* the cache held objects before any server recorded its users */
};

struct flushed_space {
    weir *cache;
    enum cache_user user;

    /* Positions in the sequence of all bytes that the protocol has set; relaxed will do. */
    _Atomic uint64_t set_bytes;
    _Atomic uint64_t last_flush;
    _Atomic uint64_t keeps_until;
};

/* Records in the cache that these protocols are going to store objects. It blocks on the devices.
 */
int cache_users_record(weir *cache, unsigned users);

void flushed_space_init(struct flushed_space *space, weir *cache, enum cache_user user);

/* Call it after each flush. It may block on the devices. */
int flushed_space_reclaim(struct flushed_space *space);

/* The flags for the protocol's next set: WEIR_SET_KEEP or 0. */
unsigned flushed_space_set_flags(const struct flushed_space *space);

/* Counts the bytes of a set. */
static inline void flushed_space_charge(struct flushed_space *space, uint64_t bytes)
{
    atomic_fetch_add_explicit(&space->set_bytes, bytes, memory_order_relaxed);
}
