/* Estimates the hit ratio and flash writes of one configuration of Weir on a workload. The engine
 * says how it would divide the memory and the device. The simulator's model of the engine, scaled
 * down to the sampled trace, then runs with those sizes. */
#pragma once

#include "tools/size/curves/access.h"
#include "tools/size/profile.h"
#include "tools/size/sampled_trace.h"

/* What a recommendation takes for granted about the cache that will follow it. */
struct assumptions {
    bool counts_bytes;       /* the option minimize=bytes */
    bool filters_always;     /* the option filter=always */
    uint64_t overhead_bytes; /* stored with each value, though the trace's sizes leave it out */
};

static inline const char *assumed_minimize(const struct assumptions *assumptions)
{
    return assumptions->counts_bytes ? "bytes" : "misses";
}

static inline const char *assumed_filter(const struct assumptions *assumptions)
{
    return assumptions->filters_always ? "always" : "full";
}

struct workload {
    const struct sampled_trace *sampled_trace;
    const struct profile *profile;
    struct amount peak; /* of the working set */
    struct amount footprint;
    struct assumptions assumptions;
};

struct configuration {
    uint64_t device_bytes;
    uint64_t memory_bytes;    /* 0 to have it chosen */
    double fifo_share;        /* of the device's size, which a chosen memory leaves the DRAM tier */
    const char *write_budget; /* as the option takes it; may be NULL */
};

struct candidate_result {
    uint64_t device_bytes;
    uint64_t memory_bytes;
    uint64_t objects;
    double hit_ratio;
    double flash_bytes_written;
};

/* The first round size, of at most five significant bits, that is at least `bytes`. */
uint64_t round_size(uint64_t bytes);

/* -EINVAL: the engine would refuse the configuration, for the reason in the message. */
int candidate_run(const struct workload *workload, const struct configuration *configuration,
                  struct candidate_result *candidate);
