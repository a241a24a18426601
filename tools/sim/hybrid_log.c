#include "tools/sim/hybrid_log.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/record.h"

enum { SEGMENTS_PER_BUCKET = 16 };

struct hybrid_segment {
    struct hybrid_entries entries;
    enum { SLOT_FREE, SLOT_OPEN, SLOT_SEALED } state;
    unsigned stream;
    uint32_t bytes;
    uint32_t live;
    uint32_t expiry; /* of its last object to expire */
    uint32_t seal_time;
    bool has_fragments; /* which `live` does not count */
};

void hybrid_entries_add(struct hybrid_log *log, struct hybrid_entries *entries,
                        struct hybrid_entry entry)
{
    if (entries->count == entries->capacity) {
        size_t capacity = MAX(2 * entries->capacity, 8);
        struct hybrid_entry *grown = realloc(entries->at, capacity * sizeof *grown);

        if (!grown) {
            log->is_out_of_memory = true;
            return;
        }
        entries->at = grown;
        entries->capacity = capacity;
    }
    entries->at[entries->count++] = entry;
}

/* NULL if the entry is dead. */
static struct object *object_of(const struct hybrid_log *log, struct hybrid_entry entry)
{
    struct object *object = &log->store->objects[entry.id];

    return hybrid_place_of(log, object)->log_serial == entry.serial ? object : NULL;
}

struct policy_object hybrid_log_describe(const struct hybrid_log *log, const struct object *object)
{
    const struct hybrid_place *place = hybrid_place_of(log, object);
    struct dram_object copy = hybrid_dram_object(log, object);

    return (struct policy_object){
        .hash = object->key,
        .bytes = (uint32_t)MIN(object->weight, log->config.segment_bytes),
        .slot = place->log_serial ? place->slot : POLICY_NO_SEGMENT,
        .seconds_left = object->expiry - MIN(object->expiry, log->now),
        .hits =
            place->log_serial && place->dram_serial ? dram_policy_flash_hits(&copy) : object->uses,
        .meta = place->meta,
    };
}

static struct candidate candidate_for(const struct policy_object *object)
{
    return (struct candidate){.hash = object->hash,
                              .bytes = object->bytes,
                              .hits = object->hits,
                              .seconds_left = object->seconds_left};
}

static uint32_t live_objects(void *context, uint32_t slot)
{
    const struct hybrid_log *log = context;

    return log->segments[slot].live;
}

static bool should_reinsert(void *context, const struct policy_object *object)
{
    const struct hybrid_log *log = context;
    struct candidate candidate = candidate_for(object);

    return admission_should_reinsert(log->admission, 0, &candidate);
}

int hybrid_log_init(struct hybrid_log *log, const struct hybrid_config *config, struct store *store,
                    struct admission *admission)
{
    uint32_t slots = (uint32_t)(config->admission.capacity_bytes / config->segment_bytes);
    struct policy_config shape = {
        .slots = MAX(slots, 1),
        .segment_bytes = config->segment_bytes,
        .on_flash = config->admission.on_flash,
        .counts_bytes = config->admission.counts_bytes,
        .is_simulated = true,
        .host = {log, live_objects, should_reinsert},
    };

    *log = (struct hybrid_log){.config = *config, .store = store, .admission = admission};
    log->streams.buckets = slots < SEGMENTS_PER_BUCKET
                               ? slots / 8
                               : (unsigned)clamp(slots / SEGMENTS_PER_BUCKET, 3, MAX_TTL_BUCKETS);
    log->segments = calloc(shape.slots, sizeof *log->segments);
    log->free_slots = calloc(shape.slots, sizeof *log->free_slots);
    if (!log->segments || !log->free_slots)
        return fail_no_memory();

    while (slots)
        log->free_slots[log->free_count++] = --slots;
    for (unsigned stream = 0; stream < HYBRID_STREAMS; stream++)
        log->open[stream] = POLICY_NO_SEGMENT;
    return policy_new(config->policy, &shape, &log->policy);
}

void hybrid_log_destroy(struct hybrid_log *log)
{
    for (uint32_t slot = 0; log->policy && slot < log->policy->config.slots; slot++)
        free(log->segments[slot].entries.at);
    policy_free(log->policy);
    free(log->segments);
    free(log->free_slots);
}

bool hybrid_log_accepts(const struct hybrid_log *log, uint64_t bytes)
{
    uint64_t slots = log->policy->config.slots;

    return slots >= 4 && bytes <= (slots - MAX(slots / 8, 3)) * log->config.segment_bytes;
}

void hybrid_log_forget(struct hybrid_log *log, const struct object *object)
{
    struct hybrid_place *place = hybrid_place_of(log, object);

    if (place->log_serial && --log->segments[place->slot].live == 0)
        log->has_empty_segment = true;
    place->log_serial = 0;
}

void hybrid_log_drop(struct hybrid_log *log, struct object *object, bool is_evicted)
{
    hybrid_log_forget(log, object);
    hybrid_place_of(log, object)->dram_serial = 0;
    hybrid_place_of(log, object)->is_kept = false;
    if (is_evicted)
        store_evict(log->store, object);
    else
        store_remove(log->store, object);
}

static void seal(struct hybrid_log *log, unsigned stream)
{
    uint32_t slot = log->open[stream];
    if (slot == POLICY_NO_SEGMENT)
        return;

    struct hybrid_segment *segment = &log->segments[slot];
    segment->state = SLOT_SEALED;
    segment->seal_time = log->now;
    log->open[stream] = POLICY_NO_SEGMENT;
    log->has_empty_segment |= !segment->live;
    policy_sealed(log->policy, slot, (uint32_t)segment->entries.count, segment->bytes);
}

static void open_segment(struct hybrid_log *log, unsigned stream)
{
    uint32_t slot = log->free_slots[--log->free_count];
    struct hybrid_segment *segment = &log->segments[slot];

    *segment =
        (struct hybrid_segment){.entries = segment->entries, .state = SLOT_OPEN, .stream = stream};
    segment->entries.count = 0;
    log->open[stream] = slot;
    policy_opened(log->policy, slot,
                  stream == STREAM_LOG                 ? POLICY_STREAM_LOG
                  : stream == HYBRID_REINSERTED_STREAM ? POLICY_STREAM_REINSERTED
                                                       : POLICY_STREAM_BUCKET);
}

static uint32_t room_in(const struct hybrid_log *log, unsigned stream)
{
    uint32_t slot = log->open[stream];

    return slot == POLICY_NO_SEGMENT ? 0 : log->config.segment_bytes - log->segments[slot].bytes;
}

static void append(struct hybrid_log *log, unsigned stream, const struct object *object,
                   struct hybrid_entry entry)
{
    struct hybrid_segment *segment = &log->segments[log->open[stream]];

    hybrid_entries_add(log, &segment->entries, entry);
    segment->bytes += entry.bytes;
    segment->expiry = MAX(segment->expiry, object->expiry ? object->expiry : UINT32_MAX);
    segment->has_fragments |= entry.bytes < object->weight;
    log->next_expiry = MIN(log->next_expiry, segment->expiry);
    if (log->config.admission.on_flash)
        log->store->counts->flash_bytes_written += entry.bytes;
}

static void publish(struct hybrid_log *log, unsigned stream, struct object *object, uint32_t serial,
                    bool is_reinserted)
{
    struct hybrid_place *place = hybrid_place_of(log, object);

    place->log_serial = serial;
    place->slot = log->open[stream];
    log->segments[place->slot].live++;

    struct policy_object described = hybrid_log_describe(log, object);
    place->meta = policy_written(log->policy, &described, is_reinserted);
}

static void release(struct hybrid_log *log, uint32_t slot)
{
    struct hybrid_segment *segment = &log->segments[slot];

    for (size_t i = 0; i < segment->entries.count; i++) {
        struct object *object = object_of(log, segment->entries.at[i]);

        if (object && hybrid_place_of(log, object)->dram_serial)
            hybrid_log_forget(log, object);
        else if (object)
            hybrid_log_drop(log, object, true);
    }
    if (segment->state == SLOT_OPEN)
        log->open[segment->stream] = POLICY_NO_SEGMENT;
    segment->state = SLOT_FREE;
    log->free_slots[log->free_count++] = slot;
    policy_freed(log->policy, slot);
}

void hybrid_log_collect(struct hybrid_log *log)
{
    uint32_t slots = log->policy->config.slots;

    if (log->now < log->next_expiry && !log->has_empty_segment)
        return;

    log->next_expiry = UINT32_MAX;
    for (uint32_t slot = 0; slot < slots; slot++) {
        const struct hybrid_segment *segment = &log->segments[slot];

        if (segment->state == SLOT_FREE)
            continue;
        if (is_expired(segment->expiry, log->now) ||
            (segment->state == SLOT_SEALED && !segment->live && !segment->has_fragments))
            release(log, slot);
        else
            log->next_expiry = MIN(log->next_expiry, segment->expiry);
    }
    log->has_empty_segment = false;
    log->is_full &= log->free_count <= slots / 16 + 1;
}

static void reinsert(struct hybrid_log *log, unsigned stream, struct object *object,
                     const struct policy_object *judged)
{
    struct hybrid_entry entry = {store_id(log->store, object), hybrid_next_serial(log),
                                 judged->bytes};

    if (room_in(log, stream) < entry.bytes) {
        seal(log, stream);
        open_segment(log, stream);
    }
    log->segments[judged->slot].live--;
    if (!hybrid_place_of(log, object)->dram_serial)
        object->uses = (uint16_t)judged->hits;
    hybrid_place_of(log, object)->meta = judged->meta;
    append(log, stream, object, entry);
    publish(log, stream, object, entry.serial, true);
}

static void reinsert_survivors(struct hybrid_log *log, struct eviction *eviction)
{
    const struct hybrid_segment *victim = &log->segments[eviction->victim->slot];
    unsigned stream = eviction->stream == POLICY_STREAM_BUCKET       ? victim->stream
                      : eviction->stream == POLICY_STREAM_REINSERTED ? HYBRID_REINSERTED_STREAM
                                                                     : STREAM_LOG;
    struct eviction barred = {.victim = eviction->victim, .stream = eviction->stream};

    for (size_t i = 0; i < victim->entries.count; i++) {
        struct object *object = object_of(log, victim->entries.at[i]);
        if (!object || is_expired(object->expiry, log->now))
            continue;

        struct policy_object judged = hybrid_log_describe(log, object);
        struct candidate candidate = candidate_for(&judged);
        candidate.bytes = object->weight;

        bool may_reinsert = object->weight <= log->config.record_bytes &&
                            (log->free_count || room_in(log, stream) >= judged.bytes) &&
                            admission_budget_allows(log->admission, 0, &candidate);
        bool is_reinserted =
            policy_reinserts(log->policy, may_reinsert ? eviction : &barred, &judged);
        admission_on_reclaim(log->admission, 0, &candidate, is_reinserted);
        if (is_reinserted)
            reinsert(log, stream, object, &judged);
    }
}

static void evict(struct hybrid_log *log, unsigned round)
{
    struct eviction eviction;

    log->is_full = true;
    for (unsigned stream = 0; !policy_choose(log->policy, round, &eviction); stream++)
        seal(log, stream);

    uint32_t slot = eviction.victim->slot;
    stream_selector_on_eviction(&log->streams, log->now - log->segments[slot].seal_time, log->now);
    reinsert_survivors(log, &eviction);
    release(log, slot);
}

static void make_room(struct hybrid_log *log, unsigned stream, uint32_t bytes)
{
    uint32_t reserve = log->config.policy->reinserts != NULL;

    for (unsigned round = 0; room_in(log, stream) < bytes; round++) {
        seal(log, stream);
        if (log->free_count > reserve)
            open_segment(log, stream);
        else
            evict(log, round);
    }
}

void hybrid_log_write(struct hybrid_log *log, struct object *object)
{
    unsigned stream = stream_selector_choose(&log->streams, object->expiry, log->now);
    struct hybrid_entry entry = {store_id(log->store, object), hybrid_next_serial(log), 0};
    bool is_whole = object->weight <= log->config.record_bytes;

    for (uint64_t left = object->weight; left; left -= entry.bytes) {
        make_room(log, stream, is_whole ? (uint32_t)left : 1);
        entry.bytes = (uint32_t)MIN(left, room_in(log, stream));
        append(log, stream, object, entry);
    }
    publish(log, stream, object, entry.serial, false);
    hybrid_place_of(log, object)->was_written = true;
    object->uses = 0;
}
