#include "eviction/stream_selector.h"

#include "base/bytes.h"

/* The buckets share the TTLs from 4 seconds to 48 days, in equal ratios; the ends take the rest. */
enum { SHORTEST_DOUBLING = 2, DOUBLINGS = 20 };

void sorter_note_eviction(struct sorter *sorter, uint32_t lifetime, uint32_t now)
{
    uint32_t sorted[SORTER_SAMPLES] = {0};

    sorter->lifetimes[sorter->evictions++ % SORTER_SAMPLES] = lifetime;
    sorter->last_eviction = now;

    size_t samples = MIN(sorter->evictions, SORTER_SAMPLES);
    for (size_t i = 0; i < samples; i++) {
        size_t at = i;
        for (; at > 0 && sorted[at - 1] > sorter->lifetimes[i]; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = sorter->lifetimes[i];
    }
    sorter->median_lifetime = sorted[samples / 2];
}

static uint32_t predicted_lifetime(const struct sorter *sorter, uint32_t now)
{
    if (!sorter->evictions)
        return UINT32_MAX;

    /* When evictions stop, the samples go stale: the pause itself is then the better guess. */
    return MAX(sorter->median_lifetime, now - sorter->last_eviction);
}

unsigned sorter_choose(const struct sorter *sorter, uint32_t expiry, uint32_t now)
{
    uint32_t ttl_seconds = expiry - MIN(now, expiry);

    if (!expiry || !sorter->buckets || ttl_seconds > predicted_lifetime(sorter, now))
        return STREAM_LOG;

    uint64_t doubling =
        clamp(log2_floor(ttl_seconds), SHORTEST_DOUBLING, SHORTEST_DOUBLING + DOUBLINGS - 1);
    return 1 + (unsigned)(doubling - SHORTEST_DOUBLING) * sorter->buckets / DOUBLINGS;
}
