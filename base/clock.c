#include "base/clock.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"

/* Leaves the upper half of the 32-bit range for TTLs. UINT32_MAX is an expiry that is never
 * reached. */
#define LATEST_RESUMED_SECONDS (UINT64_C(1) << 31)

/* A smaller step of the wall clock is lost in the rounding of expiries to seconds. */
#define LEAST_STEP_NS (250 * NS_PER_MS)

static uint64_t read_ns(clockid_t id)
{
    struct timespec now = {0};

    clock_gettime(id, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

uint64_t monotonic_ns(void)
{
    return read_ns(CLOCK_MONOTONIC);
}

uint64_t boottime_ns(void)
{
    return read_ns(CLOCK_BOOTTIME);
}

static uint32_t read_caller(const struct clock *clock)
{
    return (uint32_t)clock->source.now_seconds(clock->source.context);
}

/* Two containers may see different boot clocks during one boot: see time_namespaces(7). */
static uint64_t read_namespace_offset(void)
{
    static const char name[] = "boottime";
    FILE *file = fopen("/proc/self/timens_offsets", "re");
    uint64_t offset_ns = 0;
    char line[80];
    if (!file)
        return 0;

    while (fgets(line, sizeof line, file)) {
        if (strncmp(line, name, strlen(name)) == 0) {
            char *rest = NULL;

            offset_ns = (uint64_t)strtoll(line + strlen(name), &rest, 10) * NS_PER_SECOND;
            offset_ns += strtoull(rest, NULL, 10);
        }
    }
    (void)fclose(file);
    return offset_ns;
}

void clock_start(struct clock *clock, struct clock_source source)
{
    clock->source = source;
    clock->namespace_ns = read_namespace_offset();
    clock->boot_to_cache_ns = NS_PER_SECOND - read_ns(CLOCK_BOOTTIME);
    clock->followed = source.now_seconds ? (uint64_t)read_caller(clock) << 32 | 1 : 0;
}

static uint64_t follow_caller(struct clock *clock)
{
    for (;;) {
        /* Loaded before the reading, so that a racing thread never looks like a step back. */
        uint64_t last = clock->followed;
        uint32_t reading = read_caller(clock);
        uint32_t step = reading - (uint32_t)(last >> 32);
        if (step == 0)
            return last;

        uint64_t now = (uint64_t)(uint32_t)last + (step <= INT32_MAX ? step : 0);
        uint64_t next = (uint64_t)reading << 32 | MIN(now, UINT32_MAX - 1);
        if (atomic_compare_exchange_weak(&clock->followed, &last, next))
            return next;
    }
}

uint32_t clock_now(struct clock *clock)
{
    if (clock->source.now_seconds)
        return (uint32_t)follow_caller(clock);
    return (uint32_t)((read_ns(CLOCK_BOOTTIME) + clock->boot_to_cache_ns) / NS_PER_SECOND);
}

uint32_t clock_expiry(struct clock *clock, uint32_t ttl_seconds)
{
    if (!ttl_seconds)
        return 0;

    uint64_t expiry = (uint64_t)clock_now(clock) + ttl_seconds;
    return (uint32_t)MIN(expiry, UINT32_MAX);
}

struct clock_stamp clock_stamp(struct clock *clock)
{
    if (clock->source.now_seconds) {
        uint64_t followed = follow_caller(clock);
        return (struct clock_stamp){.cache_ns = (uint32_t)followed * NS_PER_SECOND,
                                    .wall_ns = followed >> 32,
                                    .from_caller = true};
    }

    uint64_t boot_ns = read_ns(CLOCK_BOOTTIME);
    return (struct clock_stamp){.cache_ns = boot_ns + clock->boot_to_cache_ns,
                                .wall_ns = read_ns(CLOCK_REALTIME),
                                .boot_ns = boot_ns - clock->namespace_ns};
}

bool clock_stepped(const struct clock_stamp *earlier, const struct clock_stamp *later)
{
    uint64_t step_ns = (later->wall_ns - earlier->wall_ns) - (later->boot_ns - earlier->boot_ns);

    return !later->from_caller && MIN(step_ns, -step_ns) >= LEAST_STEP_NS;
}

static uint64_t forward_gap(uint64_t from, uint64_t to)
{
    return to > from ? to - from : 0;
}

bool clock_resume(struct clock *clock, const struct clock_stamp *stamp, bool same_boot,
                  bool closed_cleanly)
{
    struct clock_stamp now = clock_stamp(clock);
    if (stamp->from_caller != now.from_caller || stamp->cache_ns < NS_PER_SECOND ||
        stamp->cache_ns / NS_PER_SECOND > LATEST_RESUMED_SECONDS)
        return false;

    if (now.from_caller) {
        clock->followed = stamp->wall_ns << 32 | stamp->cache_ns / NS_PER_SECOND;
        return true;
    }

    bool boot_clock_counts = same_boot && now.boot_ns >= stamp->boot_ns;
    if (!boot_clock_counts && now.wall_ns < stamp->wall_ns)
        return false;

    /* After a kill, the wall clock may have stepped while the cache was still open, and such a step
     * must change nothing. After a close it may instead have caught up with a pause of a virtual
     * machine, which the boot clock missed, so the clock that has advanced more counts. */
    uint64_t passed_ns = boot_clock_counts ? now.boot_ns - stamp->boot_ns : 0;
    if (!boot_clock_counts || closed_cleanly)
        passed_ns = MAX(passed_ns, forward_gap(stamp->wall_ns, now.wall_ns));
    if ((stamp->cache_ns + passed_ns) / NS_PER_SECOND > LATEST_RESUMED_SECONDS)
        return false;

    clock->boot_to_cache_ns += stamp->cache_ns + passed_ns - now.cache_ns;
    return true;
}
