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

#include "sizing/sketch.h"

#define HISTORY_MAGIC "WEIRSKCH"

enum {
    HISTORY_VERSION = 1,
    HISTORY_MAX_FRAMES = 33,
    HISTORY_MAX_BYTES = HISTORY_MAX_FRAMES * (SKETCH_MAX_ENCODED_BYTES + 64),
};

struct history_frame {
    uint32_t time;
    uint32_t size;
    uint8_t *bytes;
};

/* Starts zeroed. */
struct history {
    uint64_t base_seconds;
    uint32_t interval_seconds;
    struct amount peak; /* the most that was seen, perhaps between frames */
    unsigned frame_count;
    struct history_frame frames[HISTORY_MAX_FRAMES];

    uint64_t next_time; /* while recording */
};

void history_destroy(struct history *history);

/* Runs the accesses through the sketch, and takes a frame each time that one is due. */
int history_record(struct history *history, struct sketch *sketch, const struct access *accesses,
                   size_t count);

/* Takes the last frame. */
int history_end(struct history *history, const struct sketch *sketch, uint32_t now);

/* The following need a history that has ended. They use `scratch` as their own. */

/* Gives what one cache would have held for both workloads. `history` is unchanged by a failure. */
int history_merge(struct history *history, const struct history *other, struct sketch *scratch);

struct amount history_count(const struct history *history, unsigned frame, struct sketch *scratch);

/* The caller frees `*bytes`. */
int history_encode(const struct history *history, uint8_t **bytes, size_t *size);

/* -EINVAL: no history, a damaged one, or one of a newer version. Call history_destroy afterwards,
 * also after a failure. */
int history_decode(const uint8_t *bytes, size_t size, struct sketch *scratch,
                   struct history *history);
