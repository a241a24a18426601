#include "edge/workers/flushed_space.h"

#include "base/bytes.h"
#include "edge/net/cache_stat.h"

/* The mark is a serial number, because marks only grow, followed by the bits of its users. HTTP has
 * the marks below this one, and memcached those above. */
enum { USERS_MARK = 3, USER_BITS = 8 };

static unsigned users_in(uint64_t mark)
{
    return (unsigned)(mark & (bit(USER_BITS) - 1));
}

static bool is_empty(weir *cache)
{
    return !cache_stat(cache, "recovering") && !cache_stat(cache, "objects");
}

int cache_users_record(weir *cache, unsigned users)
{
    uint64_t mark = cache_mark(cache, USERS_MARK);

    if (!is_empty(cache))
        users |= mark ? users_in(mark) : USER_UNKNOWN;
    if (users == users_in(mark))
        return 0;
    return weir_raise_mark(cache, USERS_MARK, ((mark >> USER_BITS) + 1) << USER_BITS | users);
}

void flushed_space_init(struct flushed_space *space, weir *cache, enum cache_user user)
{
    /* Whatever an earlier run has left may all be this protocol's. */
    uint64_t inherited_bytes = is_empty(cache) ? 0 : cache_stat(cache, "capacity_bytes");

    *space = (struct flushed_space){.cache = cache, .user = user, .set_bytes = inherited_bytes};
}

int flushed_space_reclaim(struct flushed_space *space)
{
    weir *cache = space->cache;

    if (users_in(cache_mark(cache, USERS_MARK)) == space->user)
        return weir_clear(cache);

    /* WEIR_SET_KEEP would also bypass the write budget, which binds an empty cache too. */
    if (cache_stat(cache, "write_budget_bytes") || !cache_stat(cache, "devices"))
        return 0;

    uint64_t capacity = cache_stat(cache, "capacity_bytes");
    uint64_t now = space->set_bytes;
    uint64_t last_flush = atomic_exchange(&space->last_flush, now);
    uint64_t flushed = now - MIN(now, last_flush);
    uint64_t unused = capacity - cache_stat(cache, "used_bytes");
    uint64_t keeps_until = space->keeps_until;

    space->keeps_until = MIN(MAX(keeps_until, now + unused) + flushed, now + capacity);
    return 0;
}

unsigned flushed_space_set_flags(const struct flushed_space *space)
{
    uint64_t keeps_until = atomic_load_explicit(&space->keeps_until, memory_order_relaxed);

    return keeps_until &&
                   atomic_load_explicit(&space->set_bytes, memory_order_relaxed) < keeps_until &&
                   cache_stat(space->cache, "full")
               ? WEIR_SET_KEEP
               : 0;
}
