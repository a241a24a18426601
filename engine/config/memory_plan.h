/* Divides `memory` when a cache is opened. The index and the objects in DRAM share one part, and
 * the line between them moves as the index grows. Every other part is fixed. */
#pragma once

#include "engine/config/options.h"
#include "engine/index/index.h"
#include "flash/log/manifest.h"

struct memory_plan {
    struct geometry geometry;
    uint32_t segment_slots;
    uint64_t capacity_bytes; /* of the segments, without parity */
    struct value_limits limits;

    uint64_t objects; /* that the index holds at its largest */
    struct index_config index;
    uint64_t most_taken_bytes;     /* by its growth, from the DRAM tier or from a log in DRAM */
    bool index_is_bound_by_memory; /* and not by the option `objects` or the capacity */

    unsigned partitions;
    unsigned dram_heads;
    unsigned ttl_buckets;
    unsigned
        other_streams; /* the main log, and that of reinserted objects if they have their own */
    unsigned spare_segments;  /* kept free for reinsertion */
    unsigned ready_segments;  /* kept free by the reclaim thread; 0 if reclaim is inline */
    unsigned reclaim_reads;   /* in flight */
    unsigned rebuild_stripes; /* in flight */
    unsigned spare_buffers;   /* write buffers, beyond one for each stream of each partition */
    uint32_t write_block_bytes;
    unsigned fragment_buffers; /* kept between reads of large values */
    size_t fragment_buffer_bytes;
    struct admission_config admission;
    uint64_t device_bytes;          /* of all members; 0 without a volume */
    struct policy_config policy;    /* without its host */
    uint32_t object_overhead_bytes; /* in a segment, beyond key and value, on average */

    /* As they are at the open. */
    uint64_t index_bytes;
    uint64_t admission_bytes;
    uint64_t policy_bytes;
    uint64_t forecast_bytes;
    uint64_t fifo_bytes;
    uint64_t total_bytes;

    double bytes_per_object; /* of the index and admission, at their largest */
};

static inline unsigned memory_plan_streams(const struct memory_plan *plan)
{
    return plan->ttl_buckets + plan->other_streams;
}

static inline unsigned memory_plan_write_buffers(const struct memory_plan *plan)
{
    return plan->partitions * memory_plan_streams(plan) + plan->spare_buffers;
}

/* A round value of `memory` with which the index could hold so many objects. */
uint64_t memory_plan_memory_for(const struct memory_plan *plan, uint64_t objects);

/* `volume` is NULL for a cache in DRAM. Refuses what does not fit, and says what would. */
int memory_plan_make(const struct weir_options *options, const struct volume *volume,
                     struct memory_plan *plan);

/* Makes the plan for a new cache on devices of `device_size`, none of which is touched. */
int memory_plan_estimate(const struct weir_options *options, struct memory_plan *plan);

/* The room in a volume's segments, without parity, when all its members work. */
uint64_t volume_capacity_bytes(const struct volume *volume);
