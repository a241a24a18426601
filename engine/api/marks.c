/* Marks are persistent counters that only grow. They are kept in the superblocks. */
#include "engine/api/cache.h"

_Static_assert(WEIR_MARKS == MARK_COUNT, "a superblock must hold every mark");

static int check_mark(const weir *cache, unsigned number)
{
    int rc = cache_check(cache);
    if (rc == 0 && number >= WEIR_MARKS)
        return fail(-EINVAL, "there is no mark %u: they are numbered 0 to %d", number,
                    WEIR_MARKS - 1);
    return rc;
}

int weir_mark(weir *cache, unsigned number, uint64_t *value)
{
    if (!value)
        return fail(-EINVAL, "weir_mark: the place for the value is NULL");

    int rc = check_mark(cache, number);
    *value = rc == 0 ? cache->marks[number] : 0;
    return rc;
}

int weir_raise_mark(weir *cache, unsigned number, uint64_t value)
{
    int rc = check_mark(cache, number);
    if (rc < 0 || cache->marks[number] >= value)
        return rc;

    /* The devices come first, so that nothing is stored under a mark that a crash would undo. */
    if (cache->volume)
        rc = volume_raise_mark(cache->volume, number, value);

    uint64_t seen = cache->marks[number];
    while (seen < value && !atomic_compare_exchange_weak(&cache->marks[number], &seen, value))
        continue;
    return rc;
}
