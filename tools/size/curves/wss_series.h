/* A working set over time, as sketches that can be saved, and merged with those of other machines.
 * It has a brief sketch for each multiple of an interval, which doubles to keep them few, and a
 * whole one for its end. Its bytes, little-endian:
 *
 *   +------------+-----------+----------+--------+------------+-------------+--------+------------+
 *   | "WEIRSKCH" | version 4 | frames 4 | base 8 | interval 4 | peaks 8 + 8 | frames | checksum 8 |
 *   +------------+-----------+----------+--------+------------+-------------+--------+------------+
 *
 *   frame:    time 4, size 4, and that many bytes of sketch_encode; the last frame is the end
 *   base:     the second that times count from
 *   checksum: XXH3 of all before it */
#pragma once

#include "tools/size/curves/sketch.h"

#define WSS_SERIES_MAGIC "WEIRSKCH"

enum {
    WSS_SERIES_VERSION = 1,
    WSS_SERIES_MAX_SNAPSHOTS = 33,
    WSS_SERIES_MAX_BYTES = WSS_SERIES_MAX_SNAPSHOTS * (SKETCH_MAX_ENCODED_BYTES + 64),
};

struct wss_series_snapshot {
    uint32_t time;
    uint32_t size;
    uint8_t *bytes;
};

/* Starts zeroed. */
struct wss_series {
    uint64_t base_seconds;
    uint32_t interval_seconds;
    struct amount peak; /* the most that was seen, perhaps between frames */
    unsigned snapshot_count;
    struct wss_series_snapshot snapshots[WSS_SERIES_MAX_SNAPSHOTS];

    uint64_t next_time; /* while recording */
};

void wss_series_destroy(struct wss_series *series);

/* Runs the accesses through the sketch, and takes a frame each time that one is due. */
int wss_series_record(struct wss_series *series, struct sketch *sketch,
                      const struct access *accesses, size_t count);

/* Takes the last frame. */
int wss_series_end(struct wss_series *series, const struct sketch *sketch, uint32_t now);

/* The following need a chronicle that has ended. They use `scratch` as their own. */

/* Gives what one cache would have held for both workloads. `chronicle` is unchanged by a failure.
 */
int wss_series_merge(struct wss_series *series, const struct wss_series *other,
                     struct sketch *scratch);

struct amount wss_series_count(const struct wss_series *series, unsigned snapshot,
                               struct sketch *scratch);

/* The caller frees `*bytes`. */
int wss_series_encode(const struct wss_series *series, uint8_t **bytes, size_t *size);

/* -EINVAL: no chronicle, a damaged one, or one of a newer version. Call wss_series_destroy
 * afterwards, also after a failure. */
int wss_series_decode(const uint8_t *bytes, size_t size, struct sketch *scratch,
                      struct wss_series *series);
