#include "bench/load/rate_floor.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/error.h"

static int check_rate(enum direction direction, const char *key, uint64_t least, double rate)
{
    if (rate >= (double)least)
        return 0;
    return fail(-ETIME, "%s=%" PRIu64 " was not met: %ss ran at %.0f a second", key, least,
                direction_name(direction), rate);
}

int rate_floor_count(struct rate_floor *rates, const struct job *job, enum direction direction,
                     uint64_t bytes, uint64_t now_ns)
{
    struct rate_cycle *cycle = &rates->cycles[direction];
    int rc = 0;

    if (!job->min_rate_bytes[direction] && !job->min_rate_iops[direction])
        return 0;

    if (!cycle->start_ns) {
        cycle->start_ns = now_ns;
    } else if (now_ns - cycle->start_ns > job->rate_cycle_ms * NS_PER_MS) {
        double seconds = (double)(now_ns - cycle->start_ns) / (double)NS_PER_SECOND;

        rc = check_rate(direction, "rate_min", job->min_rate_bytes[direction],
                        (double)cycle->bytes / seconds);
        if (rc == 0)
            rc = check_rate(direction, "rate_iops_min", job->min_rate_iops[direction],
                            (double)cycle->operations / seconds);
        *cycle = (struct rate_cycle){.start_ns = now_ns};
    }
    cycle->bytes += bytes;
    cycle->operations++;
    return rc;
}
