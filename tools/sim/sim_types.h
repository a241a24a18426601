/* The requests, settings and counts of a simulated cache, which sim.h and the policies share. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "tools/lib/trace/trace.h"

#define SIM_NEVER_AGAIN UINT32_MAX
#define SIM_MAX_CAPACITY (UINT64_C(1) << 60)

struct sim_request {
    uint64_t key;          /* a key_id, or a small number */
    uint64_t bytes;        /* of the value */
    uint32_t time_seconds; /* never less than that of the request before */
    uint32_t ttl_seconds;  /* of a set, or of the fill after a miss; 0 never expires */

    /* Only for a policy that needs the future: the key's next request comes this many requests
     * later, and is a get. Otherwise SIM_NEVER_AGAIN. */
    uint32_t reuse_after;

    enum trace_operation operation;
};

enum sim_unit { SIM_OBJECTS, SIM_BYTES };

/* How expired objects leave. None is ever served. */
enum sim_expiry { SIM_PROACTIVE, SIM_LAZY, SIM_PERIODIC, SIM_PSYCHE };

enum sim_redundancy { SIM_NO_REDUNDANCY, SIM_REPLICAS, SIM_CODED, SIM_C2DN };

struct sim_cluster_setup {
    unsigned servers; /* at most MAX_MEMBERS; 0 for a single cache */
    enum sim_redundancy redundancy;
    unsigned lost_servers; /* fewer than `servers`; they are lost after half of the rows */
    unsigned first_lost;   /* counted from 0; the others follow it */

    /* From a first pass over the trace. */
    uint64_t trace_rows;
    uint64_t trace_keys;
};

struct sim_setup {
    const char *policy; /* "NAME" or "NAME:PARAMETER" */
    uint64_t capacity;  /* in `unit`; from 1 to SIM_MAX_CAPACITY */
    enum sim_unit unit;
    enum sim_expiry expiry;
    uint32_t scan_period_seconds; /* of SIM_PERIODIC; at least 1 */

    /* In a miniature simulation, the share of all keys that this cache sees. The caller scales
     * the capacity; a policy scales its own counts of requests and rates. 0 means 1. */
    double sample_rate;

    /* A cluster's unit is bytes, and its capacity is that of all servers. */
    struct sim_cluster_setup cluster;
};

struct sim_counts {
    uint64_t requests; /* gets */
    uint64_t misses;
    uint64_t request_bytes;
    uint64_t missed_bytes;
    uint64_t evictions; /* of objects that had not expired */

    /* Counted only by a policy that models flash. */
    uint64_t set_bytes;      /* fills too */
    uint64_t filtered_bytes; /* of those, what admission dropped before it was ever written */
    uint64_t flash_bytes_written;
    uint64_t flash_hits;

    /* Counted only by object policies. */
    uint64_t expirations;          /* objects that left after their TTL, however they were found */
    uint64_t expiry_probes;        /* objects that a search for expired ones looked at */
    uint64_t expiry_queue_updates; /* insertions and removals */
    uint64_t peak_queue_entries;   /* in the eviction and expiry queues together */
    uint64_t overdue_seconds;      /* from expiry to leaving, summed over `expirations` */

    /* Counted only by a cluster. */
    uint64_t most_server_bytes; /* written by any one server that was not lost */
    uint64_t least_server_bytes;
    bool has_lost_servers;
    uint64_t misses_after_loss;   /* in the affected buckets, soon after the loss */
    uint64_t misses_without_loss; /* of those same requests, in a twin that lost nothing */
};

/* An object's weight: how much of the capacity it takes. An empty value still takes a byte. */
static inline uint64_t sim_weight(enum sim_unit unit, uint64_t bytes)
{
    return unit == SIM_BYTES && bytes ? bytes : 1;
}

static inline void sim_count_get(struct sim_counts *counts, uint64_t bytes, bool hit)
{
    counts->requests++;
    counts->request_bytes += bytes;
    counts->misses += !hit;
    counts->missed_bytes += hit ? 0 : bytes;
}
