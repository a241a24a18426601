#include "admission/learned/object_class.h"

#include "base/bytes.h"

enum { FIRST_MISSED_PAST = 1 + 2 * KIND_AGES };

static unsigned count_class(struct past past)
{
    static const uint8_t classes[HISTORY_MAX_COUNT + 1] = {0, 0, 1, 2, 3, 3, 4, 4};

    return classes[past.count];
}

static unsigned past_class(struct past past)
{
    unsigned age = (unsigned)clamp(past.age, 1, KIND_AGES) - 1;

    if (!past.count)
        return 0;
    if (!past.was_missed)
        return 1 + (past.count > 2 ? KIND_AGES : 0U) + age;
    return FIRST_MISSED_PAST + count_class(past) * KIND_AGES + age;
}

unsigned kind_of_newcomer(struct past past, unsigned hits)
{
    return (hits ? KIND_PASTS : 0) + past_class(past);
}

unsigned kind_of_survivor(struct past past, unsigned hits)
{
    return NEWCOMER_KINDS + MIN(hits, 3) * KIND_COUNTS + count_class(past);
}

enum family kind_family(unsigned kind)
{
    unsigned past = kind % KIND_PASTS;
    bool was_hit = kind >= KIND_PASTS;

    if (kind >= NEWCOMER_KINDS)
        return kind < NEWCOMER_KINDS + KIND_COUNTS ? FAMILY_SURVIVOR : FAMILY_SURVIVOR_HIT;
    if (!past)
        return was_hit ? FAMILY_UNKNOWN_AND_HIT : FAMILY_UNKNOWN;
    if (past < FIRST_MISSED_PAST)
        return FAMILY_OVERWRITTEN;
    return was_hit ? FAMILY_MISSED_AND_HIT : FAMILY_MISSED;
}

unsigned size_band(uint64_t bytes)
{
    return MIN(log2_floor(bytes / 32), SIZE_BANDS - 1);
}
