/* What the fuzz targets of the on-flash formats share: a small cache as a kill left it, to be
 * changed behind its checksums and then recovered. */
#pragma once

#include "flash/format/superblock.h"
#include "tests/support/fault_machine.h"

enum { SPECIMEN_MOST_SECTORS = 128 };

/* Of the device "a". */
struct seed_image {
    struct superblock superblock;

    /* The journal's sectors that hold entries, and where each lies. */
    uint32_t sector_count;
    uint32_t sectors[SPECIMEN_MOST_SECTORS];
    uint64_t sector_offsets[SPECIMEN_MOST_SECTORS];

    /* A summary that links to another, and where it lies. */
    uint64_t summary_sequence;
    uint32_t summary_offset; /* in its segment */
    uint32_t summary_size;
    uint64_t summary_device_offset;
};

/* Returns a new copy of the machine. The specimen is made at the first call, and lasts. */
struct simulated *seed_image_copy(const struct seed_image **result);

/* Opens the cache, uses it until all that it held has been evicted, and frees the machine. Ends the
 * program if it gets bytes that were never the key's, or cannot store new values. Returns the hits
 * at the start, or the error if the open was refused. */
int seed_image_try(struct simulated *machine);

/* Reads a fuzzer's input as changes to `bytes`, three bytes each: a position and a new value. */
void seed_image_patch(uint8_t *bytes, size_t size, const uint8_t *input, size_t input_size);

/* Seeds of that form. */
void seed_image_seeds(void (*add)(const void *data, size_t size));
