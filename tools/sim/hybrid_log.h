/* The model's log: segments, streams and eviction, as in engine/reclaim/reclaimer.c. */
#pragma once

#include "dram/policy.h"
#include "eviction/stream_selector.h"
#include "tools/sim/hybrid_config.h"
#include "tools/sim/store.h"

/* Where an object is: a store's extra bytes. With both serials, it is a clean copy in DRAM. */
struct hybrid_place {
    uint32_t dram_serial; /* that of its entry, or 0 */
    uint32_t log_serial;
    uint32_t slot;       /* of its segment; the last one, if it is in fragments */
    uint32_t meta;       /* the eviction policy's */
    uint32_t dram_since; /* when it entered its queue */
    uint8_t dram_class;
    bool is_kept;     /* it has inherited a place on flash */
    bool was_written; /* its present value has been in the log */
};

/* An object's place in a segment or a DRAM queue. It is dead once the object has another serial. */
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

enum { HYBRID_REINSERTED_STREAM = MAX_TTL_BUCKETS + 1, HYBRID_STREAMS };

struct hybrid_segment;

struct hybrid_log {
    struct hybrid_config config;
    struct store *store;
    struct admission *admission;
    struct policy *policy;
    struct stream_selector streams;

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

static inline struct hybrid_place *hybrid_place_of(const struct hybrid_log *log,
                                                   const struct object *object)
{
    return store_extra(log->store, object);
}

static inline struct dram_object hybrid_dram_object(const struct hybrid_log *log,
                                                    const struct object *object)
{
    const struct hybrid_place *place = hybrid_place_of(log, object);

    return (struct dram_object){object->key, (enum dram_class)place->dram_class, object->uses,
                                place->log_serial != 0};
}

/* The size that admission sees when the object is set. */
static inline uint64_t hybrid_first_bytes(const struct hybrid_log *log, const struct object *object)
{
    uint32_t limit = log->config.streamed_bytes;

    return limit && object->weight > limit ? limit : object->weight;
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

/* Writes an object that is in neither the log nor a DRAM queue, evicting others as needed. */
void hybrid_log_write(struct hybrid_log *log, struct object *object);

/* Lets go of an object's record, if it has one. */
void hybrid_log_forget(struct hybrid_log *log, const struct object *object);

/* Takes an object out of the cache. */
void hybrid_log_drop(struct hybrid_log *log, struct object *object, bool is_evicted);
