#include "edge/net/memory_quota.h"

#include <stdatomic.h>

#include "base/bytes.h"

enum { REPORT_BYTES = 256 * 1024, EXHAUSTED_MARGIN_BYTES = 2 * 1024 * 1024 };

static uint64_t limit_bytes = UINT64_MAX;
static _Atomic int64_t reported_bytes; /* relaxed */
static _Atomic int64_t peak_bytes;     /* relaxed; a lost race makes it a little low */
static _Thread_local int64_t unreported_bytes;

static void change(int64_t bytes)
{
    unreported_bytes += bytes;
    if (unreported_bytes > REPORT_BYTES || unreported_bytes < -REPORT_BYTES) {
        int64_t before =
            atomic_fetch_add_explicit(&reported_bytes, unreported_bytes, memory_order_relaxed);

        if (before > atomic_load_explicit(&peak_bytes, memory_order_relaxed))
            atomic_store_explicit(&peak_bytes, before, memory_order_relaxed);
        unreported_bytes = 0;
    }
}

void memory_quota_set_limit(uint64_t bytes)
{
    limit_bytes = bytes;
}

uint64_t memory_quota_limit(void)
{
    return limit_bytes;
}

void memory_quota_take(size_t bytes)
{
    change((int64_t)bytes);
}

void memory_quota_return(size_t bytes)
{
    change(-(int64_t)bytes);
}

uint64_t memory_quota_used(void)
{
    int64_t used = atomic_load_explicit(&reported_bytes, memory_order_relaxed);

    return used < 0 ? 0 : (uint64_t)used;
}

uint64_t memory_quota_take_peak(void)
{
    uint64_t peak = (uint64_t)atomic_exchange_explicit(&peak_bytes, 0, memory_order_relaxed);

    return MAX(peak, memory_quota_used());
}

uint64_t memory_quota_left_for_reads(void)
{
    uint64_t most = limit_bytes / 16 * 15;
    uint64_t used = memory_quota_used();

    return most - MIN(most, used);
}

bool memory_quota_is_short(void)
{
    return memory_quota_used() > limit_bytes / 2;
}

bool memory_quota_is_tight(void)
{
    return memory_quota_used() > limit_bytes / 8 * 5;
}

bool memory_quota_is_scarce(void)
{
    return memory_quota_used() > limit_bytes / 8 * 7;
}

bool memory_quota_is_spent(void)
{
    return memory_quota_used() > limit_bytes;
}

bool memory_quota_is_overdrawn(void)
{
    return memory_quota_used() / 9 * 8 > limit_bytes;
}

bool memory_quota_is_exhausted(void)
{
    uint64_t used = memory_quota_used();

    return used > EXHAUSTED_MARGIN_BYTES && (used - EXHAUSTED_MARGIN_BYTES) / 5 * 4 > limit_bytes;
}
