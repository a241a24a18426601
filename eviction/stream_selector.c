#include "eviction/stream_selector.h"

#include "base/bytes.h"

/* The buckets divide the TTLs from 4 seconds to 48 days on a logarithmic scale. Shorter and longer
 * TTLs go to the first and last bucket. */
enum { SHORTEST_DOUBLING = 2, DOUBLINGS = 20 };

void stream_selector_on_eviction(struct stream_selector *selector, uint32_t lifetime, uint32_t now)
{
    uint32_t sorted[LIFETIME_SAMPLES] = {0};

    selector->lifetimes[selector->evictions++ % LIFETIME_SAMPLES] = lifetime;

    size_t samples = MIN(selector->evictions, LIFETIME_SAMPLES);
    for (size_t i = 0; i < samples; i++) {
        size_t at = i;
        for (; at > 0 && sorted[at - 1] > selector->lifetimes[i]; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = selector->lifetimes[i];
    }

    uint64_t median = MIN(sorted[samples / 2], UINT32_MAX - 1);
    atomic_store_explicit(&selector->prediction, (median + 1) << 32 | now, memory_order_relaxed);
}

static uint32_t predicted_lifetime(const struct stream_selector *selector, uint32_t now)
{
    uint64_t prediction = atomic_load_explicit(&selector->prediction, memory_order_relaxed);
    if (!prediction)
        return UINT32_MAX;

    /* When evictions stop, the samples go stale, and the time since the last one is a better
     * estimate. Another thread's clock may be ahead of `now`. */
    return MAX((uint32_t)(prediction >> 32) - 1, now - MIN((uint32_t)prediction, now));
}

unsigned stream_selector_choose(const struct stream_selector *selector, uint32_t expiry,
                                uint32_t now)
{
    uint32_t ttl_seconds = expiry - MIN(now, expiry);

    if (!expiry || !selector->buckets || ttl_seconds > predicted_lifetime(selector, now))
        return STREAM_LOG;

    uint64_t doubling =
        clamp(log2_floor(ttl_seconds), SHORTEST_DOUBLING, SHORTEST_DOUBLING + DOUBLINGS - 1);
    return 1 + (unsigned)(doubling - SHORTEST_DOUBLING) * selector->buckets / DOUBLINGS;
}
