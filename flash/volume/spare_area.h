/* Keeps data from a clean close until the next open, in the journal area that is not in use.
 *
 * The data is a sequence of blocks, which fill the spare area of one member after another. A block
 * is an 8-byte checksum, its bytes, and zeros to a multiple of 4 KiB. The checksum covers the
 * block's position and the nonce of the open that wrote it, so no other run's block can pass. The
 * next journal overwrites the area, and nothing else refers to it. It has no parity and is not
 * synced, so it suits only what may be lost. */
#pragma once

#include "flash/volume/volume.h"

/* This bounds the time that the data adds to a close and an open. */
#define SPARE_AREA_MAX_BYTES (256 * MIB)

struct spare_area {
    struct volume *volume;
    const struct layout *layouts;
    uint64_t members; /* a mask of those that are still to be used */
    unsigned area_index;
    uint64_t nonce;
    uint64_t offset;   /* within the area of the lowest of `members` */
    uint64_t position; /* the bytes of all blocks so far */
};

/* Call this only once the journal has been closed cleanly and freed. */
struct spare_area spare_area_for_writing(struct volume *volume);

/* Call this before journal_new. Unless the last run closed cleanly, there is no block to read. */
struct spare_area spare_area_for_reading(struct volume *volume);

/* These transfer the next block, which must be read with the size that it was written with. Once
 * one has returned false, so do all later calls. A failed read leaves `data` unchanged. */
bool spare_area_write(struct spare_area *area, const void *data, size_t size);
bool spare_area_read(struct spare_area *area, void *data, size_t size);
