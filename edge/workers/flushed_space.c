#include "edge/workers/flushed_space.h"

#include "base/bytes.h"

/* The mark is a serial number, because marks only grow, followed by the bits of its users. HTTP has
 * the marks below this one, and memcached those above. */
enum { USERS_MARK = 3, USER_BITS = 8 };

/* These two fail only for a name or number that does not exist. */

static uint64_t stat_of(weir *cache, const char *name)
{
    uint64_t value = 0;

    (void)weir_stat(cache, name, &value);
    return value;
}

static uint64_t users_mark(weir *cache)
{
    uint64_t mark = 0;

    (void)weir_mark(cache, USERS_MARK, &mark);
    return mark;
}

static unsigned users_in(uint64_t mark)
{
    return (unsigned)(mark & (bit(USER_BITS) - 1));
}

static bool is_empty(weir *cache)
{
    return !stat_of(cache, "recovering") && !stat_of(cache, "objects");
}

int cache_users_record(weir *cache, unsigned users)
{
    uint64_t mark = users_mark(cache);

    if (!is_empty(cache))
        users |= mark ? users_in(mark) : USER_UNKNOWN;
    if (users == users_in(mark))
        return 0;
    return weir_raise_mark(cache, USERS_MARK, ((mark >> USER_BITS) + 1) << USER_BITS | users);
}

void flushed_space_init(struct flushed_space *space, weir *cache, enum cache_user user)
{
    /* Whatever an earlier run has left may all be this protocol's. */
    uint64_t inherited_bytes = is_empty(cache) ? 0 : stat_of(cache, "capacity_bytes");

    *space = (struct flushed_space){.cache = cache, .user = user, .set_bytes = inherited_bytes};
}

int flushed_space_reclaim(struct flushed_space *space)
{
    weir *cache = space->cache;

    if (users_in(users_mark(cache)) == space->user)
        return weir_clear(cache);

    /* WEIR_SET_KEEP would also bypass the write budget, which binds an empty cache too. */
    if (stat_of(cache, "write_budget_bytes") || !stat_of(cache, "devices"))
        return 0;

    uint64_t capacity = stat_of(cache, "capacity_bytes");
    uint64_t now = space->set_bytes;
    uint64_t last_flush = atomic_exchange(&space->last_flush, now);
    uint64_t flushed = now - MIN(now, last_flush);
    uint64_t unused = capacity - stat_of(cache, "used_bytes");
    uint64_t keeps_until = space->keeps_until;

    space->keeps_until = MIN(MAX(keeps_until, now + unused) + flushed, now + capacity);
    return 0;
}

unsigned flushed_space_set_flags(const struct flushed_space *space)
{
    uint64_t keeps_until = atomic_load_explicit(&space->keeps_until, memory_order_relaxed);

    return keeps_until &&
                   atomic_load_explicit(&space->set_bytes, memory_order_relaxed) < keeps_until &&
                   stat_of(space->cache, "full")
               ? WEIR_SET_KEEP
               : 0;
}
