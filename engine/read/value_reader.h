/* A value reader holds one value of a key as a lookup found it, and reads ranges of it.
 *
 * A value that is one record, or lies in the DRAM tier, is held whole. Of a large value on flash
 * only the manifest is held, and fragments are read as they are asked for. They stay readable after
 * an overwrite, until their segments are evicted or expire. */
#pragma once

#include "engine/read/lookup.h"
#include "flash/log/manifest.h"

struct value_reader {
    const struct read_context *read_context;
    struct shared_buffer *record; /* the value, or the manifest */
    uint64_t size;
    struct record_ref record_ref;
    struct manifest manifest;
    uint64_t *run_starts; /* of each run in the value; NULL for a small value */
};

/* Takes over the value of a lookup that hit, also when it fails. A large value that has lost a
 * fragment is a miss as a whole: -ENOENT. */
int value_reader_open(struct value_reader *reader, const struct lookup *lookup);
void value_reader_close(struct value_reader *reader);

/* Fragments in flight for one range. */
enum { RANGE_WINDOW = 16 };

struct fragment_read {
    struct range *range;
    bool busy;
    uint8_t *destination;
    uint32_t skip;
    uint32_t size;
    uint32_t fragment_bytes;
    struct stripe_read stripe_read;
};

struct range {
    ssize_t result; /* the bytes copied, -ENOENT or -ENOMEM */
    bool read_devices;

    const struct value_reader *value_reader;
    uint8_t *buffer;
    uint64_t start;
    uint64_t next;
    uint64_t end;
    struct io_queue *queue;
    void (*done)(void *context);
    void *context;
    unsigned busy_count;
    bool is_issuing;
    struct fragment_read reads[RANGE_WINDOW];
};

/* Copies part of a small value, and returns the bytes copied. */
size_t value_reader_copy(const struct value_reader *reader, void *buffer, size_t size,
                         uint64_t offset);

/* Copies part of a large value, and calls `done` from this call or from a poll of `queue`, which is
 * NULL when the segments are in DRAM. */
void range_start(struct range *range, const struct value_reader *reader, void *buffer, size_t size,
                 uint64_t offset, struct io_queue *queue, void (*done)(void *context),
                 void *context);
