/* Where things lie on a device, and how a new cache's geometry is chosen.
 *
 *   +------------+----------+----------+-----+----------------------------+------------+
 *   | superblock | extent 0 | extent 1 | ... | journal: three equal areas | superblock |
 *   +------------+----------+----------+-----+----------------------------+------------+
 *
 * A segment is K data extents and P parity extents, each on another device. Its bytes run across
 * the data extents in chunks; with K = 1 they are simply the extent's. */
#pragma once

#include <stdint.h>

#include "base/erasure.h"

enum {
    CHUNK_BYTES = 128 << 10,
    JOURNAL_AREAS = 3,
    MIN_SEGMENTS = 4,
    MAX_SEGMENT_BYTES = 1 << 30,
    MAX_EXTENTS = (1 << 26) - 1, /* on one device */
};

/* Fixed when a cache is formatted. */
struct geometry {
    struct ec_params ec;
    uint32_t extent_bytes;
};

/* The options as given; what is negative or 0 was left to its default. */
struct geometry_options {
    int parity;
    int stripe;
    uint64_t segment_bytes;
};

struct layout {
    uint64_t extents_offset;
    uint32_t extent_count;
    uint64_t journal_offset;
    uint64_t journal_area_bytes;
};

struct layout layout_of(uint64_t device_bytes, uint32_t extent_bytes);

/* `copy` is 0 or 1. */
uint64_t superblock_offset(uint64_t device_bytes, unsigned copy);

/* Refuses a device that is too small or too large for these extents. */
int layout_check(const char *path, uint64_t device_bytes, uint32_t extent_bytes);

/* How many segments of `width` extents on distinct devices fit. */
uint64_t segments_that_fit(const uint32_t *extent_counts, unsigned devices, unsigned width);

int geometry_choose(const struct geometry_options *requested, const uint64_t *device_bytes,
                    unsigned devices, struct geometry *geometry);

/* Refuses options that contradict an existing cache's geometry. */
int geometry_check(const struct geometry_options *requested, const struct geometry *geometry);

/* Chooses K and P for new segments after devices have failed. K is the number, at most `ec.data`,
 * with which the remaining devices hold the most. P stays, even if there are too few devices. */
struct ec_params ec_narrowed(struct ec_params ec, const uint32_t *extent_counts, unsigned devices,
                             uint32_t max_segments);
