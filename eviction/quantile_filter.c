#include "eviction/quantile_filter.h"

#include "base/bytes.h"

/* Eight levels to a doubling, from 2^-52 to 2^12. */
enum { LEVEL_SHIFT = 20, LOWEST_EXPONENT = 127 - 52 };

/* The bits of a positive float rise with its logarithm. */
static unsigned level_of(float rank)
{
    uint32_t bits;

    memcpy(&bits, &rank, sizeof bits);
    if (!(rank > 0))
        return 0;
    return (unsigned)clamp(MAX(bits >> LEVEL_SHIFT, LOWEST_EXPONENT * 8) - LOWEST_EXPONENT * 8, 1,
                           CUTOFF_LEVELS - 1);
}

static void forget_half(struct cutoff *cutoff)
{
    cutoff->seen_bytes = 0;
    cutoff->bytes_above = 0;
    for (unsigned level = 0; level < CUTOFF_LEVELS; level++) {
        cutoff->seen[level] = cutoff->seen[level] < 1 ? 0 : cutoff->seen[level] / 2;
        cutoff->seen_bytes += cutoff->seen[level];
        cutoff->bytes_above += level > cutoff->level ? cutoff->seen[level] : 0;
    }
}

void cutoff_begin(struct cutoff *cutoff, const struct policy *policy,
                  const struct policy_segment *victim, double share)
{
    const struct policy_host *host = &policy->config.host;
    uint32_t live = MIN(host->live_objects(host->context, victim->slot), victim->objects);

    cutoff->share = share;
    forget_half(cutoff);

    /* Dead objects are part of the whole, or a segment that is mostly dead would lose the rest. */
    if (live < victim->objects) {
        double dead_bytes = (double)victim->bytes * (victim->objects - live) / victim->objects;

        cutoff->seen[0] += dead_bytes;
        cutoff->seen_bytes += dead_bytes;
    }
}

/* Moves to the level at which the share runs out, and returns how much of it is left there. */
static double settle(struct cutoff *cutoff)
{
    double wanted = cutoff->share * cutoff->seen_bytes;

    while (cutoff->bytes_above > wanted && cutoff->level < CUTOFF_LEVELS - 1)
        cutoff->bytes_above -= cutoff->seen[++cutoff->level];
    while (cutoff->level > 0 && cutoff->bytes_above + cutoff->seen[cutoff->level] <= wanted)
        cutoff->bytes_above += cutoff->seen[cutoff->level--];
    return wanted - cutoff->bytes_above;
}

bool cutoff_passes(struct cutoff *cutoff, float rank, uint32_t size)
{
    unsigned level = level_of(rank);

    cutoff->seen[level] += size;
    cutoff->seen_bytes += size;
    cutoff->bytes_above += level > cutoff->level ? size : 0;

    double left = settle(cutoff);
    if (!level || level != cutoff->level)
        return level > cutoff->level;

    cutoff->allowance += size * left / cutoff->seen[level];
    if (cutoff->allowance < size / 2.0)
        return false;
    cutoff->allowance -= size;
    return true;
}
