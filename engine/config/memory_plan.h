/* The budget: how `memory` is divided. Everything is sized here, once, and never grows. */
#pragma once

#include "engine/config/options.h"
#include "flash/log/manifest.h"

struct memory_plan {
    struct geometry geometry;
    uint32_t segment_slots;
    uint64_t capacity_bytes; /* of the segments, without parity */
    struct value_limits limits;

    uint64_t objects;
    unsigned location_bits;
    unsigned ttl_buckets;
    unsigned other_streams;  /* the log, and that of carried objects if they have their own */
    unsigned spare_segments; /* kept free for carried objects */
    unsigned write_buffers;
    uint32_t write_block_bytes;
    unsigned fragment_buffers; /* kept between reads of large values */
    size_t fragment_buffer_bytes;
    struct admission_config admission;
    struct policy_config policy;    /* without its host */
    uint32_t object_overhead_bytes; /* in a segment, beyond key and value, on average */

    uint64_t index_bytes;
    uint64_t admission_bytes;
    uint64_t policy_bytes;
    uint64_t forecast_bytes;
    uint64_t fifo_bytes;
    uint64_t total_bytes;
};

/* `volume` is NULL for a cache in DRAM. Refuses what does not fit, and says what would. */
int memory_plan_make(const struct weir_options *options, const struct volume *volume,
                     struct memory_plan *plan);

/* The same for a new cache on devices of `device_size`, none of which is touched. */
int memory_plan_estimate(const struct weir_options *options, struct memory_plan *plan);

/* The room in a volume's segments, without parity, when all its members work. */
uint64_t volume_capacity_bytes(const struct volume *volume);
