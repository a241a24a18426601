#include "eviction/quantile_filter.h"

#include "base/bytes.h"

/* Ranks are binned into eight levels for each doubling, from 2^-52 to 2^12. */
enum { LEVEL_SHIFT = 20, LOWEST_EXPONENT = 127 - 52 };

/* Read as an integer, the bits of a positive float approximate its logarithm. */
static unsigned level_of(float rank)
{
    uint32_t bits;

    memcpy(&bits, &rank, sizeof bits);
    if (!(rank > 0))
        return 0;
    return (unsigned)clamp(MAX(bits >> LEVEL_SHIFT, LOWEST_EXPONENT * 8) - LOWEST_EXPONENT * 8, 1,
                           QUANTILE_FILTER_LEVELS - 1);
}

static void halve_counts(struct quantile_filter *filter)
{
    filter->seen_bytes = 0;
    filter->bytes_above = 0;
    for (unsigned level = 0; level < QUANTILE_FILTER_LEVELS; level++) {
        filter->seen[level] = filter->seen[level] < 1 ? 0 : filter->seen[level] / 2;
        filter->seen_bytes += filter->seen[level];
        filter->bytes_above += level > filter->level ? filter->seen[level] : 0;
    }
}

void quantile_filter_begin(struct quantile_filter *filter, const struct policy *policy,
                           const struct policy_segment *victim, double share)
{
    const struct policy_host *host = &policy->config.host;
    uint32_t live = MIN(host->live_objects(host->context, victim->slot), victim->objects);

    filter->share = share;
    halve_counts(filter);

    /* Dead objects count with the lowest rank. Otherwise a mostly dead segment would lose most of
     * its few live objects too. */
    if (live < victim->objects) {
        double dead_bytes = (double)victim->bytes * (victim->objects - live) / victim->objects;

        filter->seen[0] += dead_bytes;
        filter->seen_bytes += dead_bytes;
    }
}

/* Moves the cutoff to the level at which the share is used up, and returns how many bytes of that
 * level may still pass. */
static double adjust_level(struct quantile_filter *filter)
{
    double wanted = filter->share * filter->seen_bytes;

    while (filter->bytes_above > wanted && filter->level < QUANTILE_FILTER_LEVELS - 1)
        filter->bytes_above -= filter->seen[++filter->level];
    while (filter->level > 0 && filter->bytes_above + filter->seen[filter->level] <= wanted)
        filter->bytes_above += filter->seen[filter->level--];
    return wanted - filter->bytes_above;
}

bool quantile_filter_passes(struct quantile_filter *filter, float rank, uint32_t size)
{
    unsigned level = level_of(rank);

    filter->seen[level] += size;
    filter->seen_bytes += size;
    filter->bytes_above += level > filter->level ? size : 0;

    double left = adjust_level(filter);
    if (!level || level != filter->level)
        return level > filter->level;

    filter->credit_bytes += size * left / filter->seen[level];
    if (filter->credit_bytes < size / 2.0)
        return false;
    filter->credit_bytes -= size;
    return true;
}
