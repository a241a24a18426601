/* Counts a trace's operations, sizes and TTLs, over all its requests and in fixed memory. */
#pragma once

#include "tools/lib/trace/trace.h"

enum { PROFILE_SIZE_CLASSES = 4 * (TRACE_VALUE_SIZE_BITS + 1), PROFILE_TTLS = 32 };

struct ttl_share {
    uint32_t ttl_seconds; /* 0 never expires */
    uint64_t requests;
};

/* Starts zeroed. Sizes and TTLs are those of gets and sets. */
struct profile {
    uint64_t gets;
    uint64_t sets;
    uint64_t deletes;
    uint64_t first_seconds;
    uint64_t last_seconds;

    double get_bytes;
    double set_bytes;
    uint64_t key_bytes; /* of all requests */

    /* Four classes for each doubling. */
    struct {
        uint64_t requests;
        uint64_t largest_bytes;
    } sizes[PROFILE_SIZE_CLASSES];

    /* Once there are too many, TTLs are rounded down to fewer and fewer significant bits. */
    struct ttl_share ttls[PROFILE_TTLS + 2];
    unsigned ttl_count;
    unsigned ttl_roundings;
};

void profile_add(struct profile *profile, const struct trace_event *events, size_t count);

/* Ends the adding, and sorts the TTLs, commonest first. */
void profile_finish(struct profile *profile);

static inline uint64_t profile_requests(const struct profile *profile)
{
    return profile->gets + profile->sets + profile->deletes;
}

static inline uint64_t profile_seconds(const struct profile *profile)
{
    return profile->last_seconds - profile->first_seconds;
}

double profile_mean_bytes(const struct profile *profile);

/* A size that at least this share of the requests do not exceed; at most a quarter too high. */
uint64_t profile_size_at(const struct profile *profile, double share);

bool profile_has_ttls(const struct profile *profile);
