/* The bytes of a simulated device, and which of them would survive a power cut. An image is sparse,
 * so it may have any size. Copies share their pages, so a copy costs a pointer for each page that
 * has been written. An image has no lock. */
#pragma once

#include "tests/support/random.h"

enum crash {
    CRASH_KILL, /* the process dies: every finished write stays, synced or not */

    /* Power cuts, by what becomes of each 4 KiB block that was written since the last sync. */
    CRASH_CUT_KEEPING,
    CRASH_CUT_DROPPING,
    CRASH_CUT_MIXING,   /* it is new, old or of a write in between */
    CRASH_CUT_GARBLING, /* as CRASH_CUT_MIXING, or torn between sectors, or noise */
};

struct disk_image {
    uint64_t size;
    struct disk_image_group **groups; /* in the order of their offsets */
    size_t group_count;
};

/* Never shrinks it. New bytes are zeros. */
void disk_image_grow(struct disk_image *disk_image, uint64_t size);

/* Frees the pages and sets the size to 0. */
void disk_image_clear(struct disk_image *disk_image);

/* The range must lie within the image. */
void disk_image_read(const struct disk_image *disk_image, void *buffer, size_t size,
                     uint64_t offset);
void disk_image_write(struct disk_image *disk_image, const void *data, size_t size,
                      uint64_t offset);

void disk_image_sync(struct disk_image *disk_image);

struct disk_image disk_image_copy(const struct disk_image *disk_image);

/* `crash` is a power cut. */
void disk_image_cut_power(struct disk_image *disk_image, enum crash crash, struct random *random);

/* Inverts bytes in place, as decay would: nothing is synced by it. */
void disk_image_flip(struct disk_image *disk_image, uint64_t offset, size_t size);
