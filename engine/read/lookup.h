/* Finds a key's record in DRAM or on flash, and returns its value. A lookup never waits for a lock.
 * It also removes an expired or damaged record and promotes a hot one, but only if the locks for
 * that are free. */
#pragma once

#include "engine/config/forecast.h"
#include "engine/write/write_path.h"
#include "flash/log/stripe_read.h"

/* What gets read from. */
struct read_context {
    struct object_map *object_map;
    struct write_path *write_path;
    struct eviction_host *eviction_host;
    struct forecast *forecast;
    struct read_source flash;
    struct read_source fragments; /* has a pool, since these buffers never become items */
};

struct lookup {
    bool may_pin; /* set by the caller; without it only an external value is borrowed */

    /* The outcome: 0, -ENOENT or -ENOMEM. On success the caller owns `value`. */
    int result;
    struct shared_buffer *value;
    uint32_t expiry;
    bool is_manifest;
    bool from_flash;
    struct record_ref record_ref;

    const struct read_context *read_context;
    const uint8_t *key;
    uint32_t key_size;
    unsigned looks; /* at the index */
    struct index_entry entry;
    void (*done)(struct lookup *lookup);
    struct stripe_read stripe_read;
};

/* Hashes the key, which must stay until the outcome, and prefetches its buckets. */
void lookup_prepare(struct lookup *lookup, const struct read_context *read_context, const void *key,
                    uint32_t key_size);

/* Returns true if the outcome is known, and false if lookup_start must follow. */
bool lookup_begin(struct lookup *lookup);

/* Reads the record, and calls `done` from this call or from a poll of `queue`. */
void lookup_start(struct lookup *lookup, struct io_queue *queue,
                  void (*done)(struct lookup *lookup));

/* Reports whether the key seems to be present, without I/O and without counting a get. */
bool lookup_contains(const struct read_context *read_context, const void *key, uint32_t key_size);
