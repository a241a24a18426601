/* The clock that TTLs are measured on. It counts whole seconds since the cache was formatted, and
 * never runs backwards.
 *
 * While a cache is open the clock follows CLOCK_BOOTTIME, so steps of the wall clock change
 * nothing. A stamp in the superblock lets it continue after a restart. After a reboot only the
 * stamp's wall time is useful, so the cache stores a new stamp whenever the wall clock has
 * stepped. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <time.h>

#define NS_PER_SECOND UINT64_C(1000000000)
#define NS_PER_MS UINT64_C(1000000)

/* The user's clock. If it is all zeros, the system's clock is used. */
struct clock_source {
    uint64_t (*now_seconds)(void *context);
    void *context;
};

/* The readings of all the clocks at one instant. */
struct clock_stamp {
    uint64_t cache_ns;
    uint64_t wall_ns; /* or the caller's clock, in seconds and modulo 2^32 */
    uint64_t boot_ns; /* without the offset of a time namespace */
    bool from_caller;
};

struct clock {
    struct clock_source source;
    uint64_t boot_to_cache_ns; /* added modulo 2^64 */
    uint64_t namespace_ns;     /* what the time namespace adds to CLOCK_BOOTTIME, modulo 2^64 */
    _Atomic uint64_t followed; /* the caller's last reading << 32 | the cache's time; seq_cst */
};

void clock_start(struct clock *clock, struct clock_source source);

/* Moves a started clock to the stamp's time plus what has passed since. Returns false when that
 * cannot be known, in which case nothing stored with an expiry may be trusted. */
bool clock_resume(struct clock *clock, const struct clock_stamp *stamp, bool same_boot,
                  bool closed_cleanly);

/* Never 0. Takes no lock. */
uint32_t clock_now(struct clock *clock);

struct clock_stamp clock_stamp(struct clock *clock);

/* Reports whether the system's wall clock was set, forward or back, between two stamps. */
bool clock_stepped(const struct clock_stamp *earlier, const struct clock_stamp *later);

/* The expiry of something stored now; 0 for a TTL of 0. */
uint32_t clock_expiry(struct clock *clock, uint32_t ttl_seconds);

/* For timeouts and latencies. */
uint64_t monotonic_ns(void);

/* As monotonic_ns, but it goes on while the machine is suspended. */
uint64_t boottime_ns(void);

static inline struct timespec timespec_from_ns(uint64_t ns)
{
    return (struct timespec){.tv_sec = (time_t)(ns / NS_PER_SECOND),
                             .tv_nsec = (long)(ns % NS_PER_SECOND)};
}
