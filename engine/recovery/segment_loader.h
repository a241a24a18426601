/* Puts the live records of one segment after another into the index. Several loaders may run at
 * once, beside the cache's callers.
 *
 * Records are sorted into small groups by their index lock, so that a lock is taken once for each
 * group, and the group's cache misses overlap. */
#pragma once

#include "engine/index/object_map.h"
#include "flash/journal/live_bitmap.h"
#include "flash/log/log.h"

/* What all loaders of one recovery share. */
struct loader_config {
    struct object_map *object_map;
    struct log *log;
    const struct changed_keys *changed_keys; /* or NULL */
    uint32_t now;
    bool time_is_known; /* or else everything with a TTL counts as expired */
    unsigned group_bits;
};

struct segment_loader {
    const struct loader_config *config;
    struct io_queue *queue;
    struct record_group *groups;

    struct live_bitmap dead; /* the caller fills it before each load */
    struct live_bitmap live; /* the records that the last load put into the index */

    /* Of the segment in hand. */
    struct segment *segment;
    uint32_t listed;
    uint32_t known_dead;
    uint32_t restored;
    uint32_t first_expiry;

    /* Of all its segments. */
    uint64_t expired;
    uint64_t unindexed; /* because the index was full */
};

/* The memory that a loader takes at most. */
size_t segment_loader_bytes(const struct loader_config *config);

/* Call segment_loader_destroy also after a failure. */
int segment_loader_init(struct segment_loader *loader, const struct loader_config *config);
void segment_loader_destroy(struct segment_loader *loader);

/* Loads a segment that nobody frees meanwhile. If it has unsummarized records, it ends with the
 * last one found from then on. Returns 0, or -ENOMEM with a part of the segment loaded. */
int segment_loader_load(struct segment_loader *loader, struct segment *segment);

/* Treats every record of a segment as dead, without reading it. */
void segment_loader_skip(struct segment_loader *loader, struct segment *segment);

/* Reports whether the last segment has records that are neither in the index nor in `dead`. */
static inline bool segment_loader_left_some_out(const struct segment_loader *loader)
{
    return loader->segment->has_unsummarized ||
           loader->restored + loader->known_dead != loader->segment->records;
}
