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

#define CHRONICLE_MAGIC "WEIRSKCH"

enum {
    CHRONICLE_VERSION = 1,
    CHRONICLE_MAX_FRAMES = 33,
    CHRONICLE_MAX_BYTES = CHRONICLE_MAX_FRAMES * (SKETCH_MAX_ENCODED_BYTES + 64),
};

struct chronicle_frame {
    uint32_t time;
    uint32_t size;
    uint8_t *bytes;
};

/* Starts zeroed. */
struct chronicle {
    uint64_t base_seconds;
    uint32_t interval_seconds;
    struct amount peak; /* the most that was seen, perhaps between frames */
    unsigned frame_count;
    struct chronicle_frame frames[CHRONICLE_MAX_FRAMES];

    uint64_t next_time; /* while recording */
};

void chronicle_destroy(struct chronicle *chronicle);

/* Runs the accesses through the sketch, and takes a frame each time that one is due. */
int chronicle_record(struct chronicle *chronicle, struct sketch *sketch,
                     const struct access *accesses, size_t count);

/* Takes the last frame. */
int chronicle_end(struct chronicle *chronicle, const struct sketch *sketch, uint32_t now);

/* The following need a chronicle that has ended. They use `scratch` as their own. */

/* Gives what one cache would have held for both workloads. `chronicle` is unchanged by a failure.
 */
int chronicle_merge(struct chronicle *chronicle, const struct chronicle *other,
                    struct sketch *scratch);

struct amount chronicle_count(const struct chronicle *chronicle, unsigned frame,
                              struct sketch *scratch);

/* The caller frees `*bytes`. */
int chronicle_encode(const struct chronicle *chronicle, uint8_t **bytes, size_t *size);

/* -EINVAL: no chronicle, a damaged one, or one of a newer version. Call chronicle_destroy
 * afterwards, also after a failure. */
int chronicle_decode(const uint8_t *bytes, size_t size, struct sketch *scratch,
                     struct chronicle *chronicle);
