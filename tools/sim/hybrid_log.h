/* The model's log: segments, streams and eviction, as in engine/reclaim/allocator.c. */
#pragma once

#include "eviction/stream_selector.h"
#include "tools/sim/hybrid.h"
#include "tools/sim/store.h"

/* Where an object is: a store's extra bytes. With both serials, the FIFO has a copy of it. */
struct whereabouts {
    uint32_t fifo_serial; /* that of its entry, or 0 */
    uint32_t log_serial;
    uint32_t slot; /* of its segment; the last one, if it is in pieces */
    uint32_t note;
};

/* An object's place in a segment or the FIFO. It is dead once the object has another serial. */
struct hybrid_entry {
    uint32_t id;
    uint32_t serial;
    uint32_t bytes;
};

struct hybrid_entries {
    struct hybrid_entry *at;
    size_t count;
    size_t capacity;
};

enum { HYBRID_CARRIED_STREAM = MAX_TTL_BUCKETS + 1, HYBRID_STREAMS };

struct hybrid_segment;

struct hybrid_log {
    struct hybrid_config config;
    struct store *store;
    struct admission *admission;
    struct policy *policy;
    struct stream_selector sorter;

    struct hybrid_segment *segments;
    uint32_t *free_slots;
    uint32_t free_count;
    uint32_t open[HYBRID_STREAMS]; /* slots, or POLICY_NO_SEGMENT */
    uint32_t serial;
    uint32_t now;
    uint32_t next_expiry;
    bool has_empty_segment;
    bool is_full;
    bool is_out_of_memory;
};

static inline struct whereabouts *hybrid_whereabouts(const struct hybrid_log *log,
                                                     const struct object *object)
{
    return store_extra(log->store, object);
}

static inline uint32_t hybrid_next_serial(struct hybrid_log *log)
{
    return ++log->serial ? log->serial : ++log->serial;
}

/* A failure sets is_out_of_memory. */
void hybrid_entries_add(struct hybrid_log *log, struct hybrid_entries *entries,
                        struct hybrid_entry entry);

/* `log` starts zeroed. Call hybrid_log_destroy afterwards, also after a failure. */
int hybrid_log_init(struct hybrid_log *log, const struct hybrid_config *config, struct store *store,
                    struct admission *admission);
void hybrid_log_destroy(struct hybrid_log *log);

struct policy_object hybrid_log_describe(const struct hybrid_log *log, const struct object *object);

/* Whether an object of this size could ever be written. */
bool hybrid_log_accepts(const struct hybrid_log *log, uint64_t bytes);

/* Frees the segments that have expired or hold nothing live. */
void hybrid_log_collect(struct hybrid_log *log);

/* Writes an object that is in neither the log nor the FIFO, evicting others as needed. */
void hybrid_log_write(struct hybrid_log *log, struct object *object);

/* Lets go of an object's record, if it has one. */
void hybrid_log_forget(struct hybrid_log *log, const struct object *object);

/* Takes an object out of the cache. */
void hybrid_log_drop(struct hybrid_log *log, struct object *object, bool is_evicted);
