/* The working-set size (WSS) over time, as snapshots of a sketch. A series can be saved, and merged
 * with those of other machines. It has a brief snapshot at each multiple of an interval, which
 * doubles to keep their number bounded, and a full snapshot at its end. The file is little-endian,
 * with these sizes in bytes:
 *
 *   +------------+-----------+---------+--------+------------+-----------+-----------+------------+
 *   | "WEIRSKCH" | version 4 | count 4 | base 8 | interval 4 | peaks 8+8 | snapshots | checksum 8 |
 *   +------------+-----------+---------+--------+------------+-----------+-----------+------------+
 *
 *   snapshot: time 4, size 4, and that many bytes from sketch_encode
 *   base:     the second that times count from
 *   checksum: XXH3 of all before it
 */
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
    struct amount peak; /* the largest working set seen, perhaps between snapshots */
    unsigned snapshot_count;
    struct wss_series_snapshot snapshots[WSS_SERIES_MAX_SNAPSHOTS];

    uint64_t next_time; /* while recording */
};

void wss_series_destroy(struct wss_series *series);

/* Runs the accesses through the sketch, and takes a snapshot whenever one is due. */
int wss_series_record(struct wss_series *series, struct sketch *sketch,
                      const struct access *accesses, size_t count);

/* Takes the final snapshot. */
int wss_series_end(struct wss_series *series, const struct sketch *sketch, uint32_t now);

/* The calls below need a series that has ended. They overwrite `scratch`. */

/* Makes `series` describe what one cache would have held for both workloads. A failure leaves it
 * unchanged. */
int wss_series_merge(struct wss_series *series, const struct wss_series *other,
                     struct sketch *scratch);

struct amount wss_series_count(const struct wss_series *series, unsigned snapshot,
                               struct sketch *scratch);

/* The caller frees `*bytes`. */
int wss_series_encode(const struct wss_series *series, uint8_t **bytes, size_t *size);

/* Fails with -EINVAL if the bytes are not a series, are damaged, or have a newer version. Call
 * wss_series_destroy afterwards, even after a failure. */
int wss_series_decode(const uint8_t *bytes, size_t size, struct sketch *scratch,
                      struct wss_series *series);
