#include "engine/reclaim/eviction_host.h"

#include "eviction/stream_selector.h"

_Static_assert(POLICY_MAX_HITS == (int)INDEX_MAX_HITS, "a policy's hits are the index's");

/* All threads write the policy's clock, so each does that only for every so many gets. */
enum { CLOCK_STEP = 16 };

static bool keeps_fifo_order(const struct eviction_host *eviction_host)
{
    return !eviction_host->policy->type->choose;
}

/* The plainest policies need no clock and no notes, and requests are spared keeping them. */
static bool follows_objects(const struct eviction_host *eviction_host)
{
    const struct policy_type *type = eviction_host->policy->type;

    return type->choose || type->begin || type->hit || type->written;
}

static struct candidate candidate_of(const struct policy_object *object)
{
    return (struct candidate){.hash = object->hash,
                              .bytes = object->bytes,
                              .hits = object->hits,
                              .seconds_left = object->seconds_left};
}

bool eviction_host_describe(struct eviction_host *eviction_host, const struct segment *segment,
                            const struct listed_record *record, uint32_t now,
                            struct live_object *live_object)
{
    struct object_map *object_map = eviction_host->object_map;
    struct index_entry holder;

    if (is_expired(record->expiry, now) ||
        !object_map_find_record(object_map, record->hash,
                                object_map_segment_location(object_map, segment, record->span),
                                &holder))
        return false;

    live_object->is_large =
        location_is_manifest(object_map_log_location(object_map, holder.location));

    /* One that has a copy in DRAM has given its count of hits to that, and was hot to get one. */
    live_object->object = (struct policy_object){
        .hash = record->hash,
        .bytes = record->span.size,
        .slot = segment->slot,
        .seconds_left = record->expiry ? record->expiry - now : 0,
        .hits = object_map_is_in_fifo(object_map, holder.location) ? INDEX_MAX_HITS : holder.hits,
        .meta = index_meta(object_map->index, &holder),
    };
    return true;
}

/* ---- What the policy may ask ---- */

static uint32_t live_objects(void *context, uint32_t slot)
{
    const struct eviction_host *eviction_host = context;

    return eviction_host->object_map->table->segments[slot].live;
}

static bool earns_write(void *context, const struct policy_object *object)
{
    const struct eviction_host *eviction_host = context;
    struct candidate candidate = candidate_of(object);

    return admission_should_reinsert(eviction_host->admission, 0, &candidate);
}

int eviction_host_open(struct eviction_host *eviction_host, const struct policy_type *type,
                       struct policy_config config)
{
    config.host = (struct policy_host){
        .context = eviction_host, .live_objects = live_objects, .should_reinsert = earns_write};
    return policy_new(type, &config, &eviction_host->policy);
}

/* ---- What it is told ---- */

static unsigned reinserted_stream(const struct eviction_host *eviction_host)
{
    return eviction_host->ttl_buckets + 1;
}

/* An earlier open may have had other streams. */
static enum policy_stream kind_of_stream(const struct eviction_host *eviction_host, unsigned stream)
{
    if (stream != STREAM_LOG && stream <= eviction_host->ttl_buckets)
        return POLICY_STREAM_BUCKET;
    return stream == reinserted_stream(eviction_host) &&
                   eviction_host->policy->type->separates_reinserted
               ? POLICY_STREAM_REINSERTED
               : POLICY_STREAM_LOG;
}

static bool is_fifo_only(const struct eviction_host *eviction_host, const struct segment *segment)
{
    return segment->has_fragments && !keeps_fifo_order(eviction_host);
}

static void note_opened(struct eviction_host *eviction_host, const struct segment *segment)
{
    policy_opened(eviction_host->policy, segment->slot,
                  kind_of_stream(eviction_host, segment->stream));
}

void eviction_host_on_segment(struct eviction_host *eviction_host, const struct segment *segment)
{
    if (!eviction_host->is_started)
        return;

    if (segment->state == SEGMENT_FREE)
        policy_freed(eviction_host->policy, segment->slot);
    else if (segment->state == SEGMENT_OPEN)
        note_opened(eviction_host, segment);
    else if (!is_fifo_only(eviction_host, segment))
        policy_sealed(eviction_host->policy, segment->slot, segment->records, segment->appended);
}

void eviction_host_start(struct eviction_host *eviction_host)
{
    const struct segment_table *table = eviction_host->object_map->table;

    eviction_host->is_started = true;
    for (const struct segment *segment = table->oldest; segment; segment = segment->newer) {
        note_opened(eviction_host, segment);
        eviction_host_on_segment(eviction_host, segment);
    }
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        if (table->segments[slot].state == SEGMENT_OPEN)
            note_opened(eviction_host, &table->segments[slot]);
    }
}

void eviction_host_on_hit(struct eviction_host *eviction_host, uint64_t hash,
                          const struct index_entry *entry)
{
    struct object_map *object_map = eviction_host->object_map;
    uint64_t logged = object_map_log_location(object_map, entry->location);
    struct policy_object object = {
        .hash = hash,
        .bytes = location_size_bound(entry->location),
        .slot = logged ? object_map_locate(object_map, logged).segment->slot : POLICY_NO_SEGMENT,
        .hits = entry->hits,
        .meta = index_meta(object_map->index, entry),
    };

    uint32_t note = policy_hit(eviction_host->policy, &object);
    if (note != object.meta)
        index_set_meta(object_map->index, entry, note);
}

void eviction_host_on_get(struct eviction_host *eviction_host, uint64_t earlier)
{
    if (earlier % CLOCK_STEP == 0 && follows_objects(eviction_host))
        policy_advance(eviction_host->policy, CLOCK_STEP);
}

void eviction_host_on_written(struct eviction_host *eviction_host, const struct record *record,
                              struct appended appended)
{
    struct object_map *object_map = eviction_host->object_map;
    struct index_entry entry;

    if (!follows_objects(eviction_host) || !index_find(object_map->index, record->hash, &entry))
        return;

    uint32_t now = record->expiry ? clock_now(&object_map->env->clock) : 0;
    struct policy_object object = {
        .hash = record->hash,
        .bytes = appended.span.size,
        .slot = appended.segment->slot,
        .seconds_left = record->expiry ? MAX(record->expiry, now + 1) - now : 0,
        .hits = entry.hits,
        .meta = index_meta(object_map->index, &entry),
    };
    index_set_meta(object_map->index, &entry,
                   policy_written(eviction_host->policy, &object, false));
}

/* ---- What it decides ---- */

/* A withheld segment that has had about the time that FIFO would have given it, or NULL. */
static struct segment *aged_out_segment(const struct eviction_host *eviction_host)
{
    const struct segment_table *table = eviction_host->object_map->table;
    uint64_t turn = table->slots - table->slots / 8;

    if (keeps_fifo_order(eviction_host))
        return NULL;

    for (struct segment *segment = table->oldest;
         segment && table->last_sequence - segment->seal_order >= turn; segment = segment->newer) {
        if (is_fifo_only(eviction_host, segment))
            return segment;
    }
    return NULL;
}

static void choose_stream(struct eviction_host *eviction_host, struct victim *victim)
{
    victim->segment = &eviction_host->object_map->table->segments[victim->eviction.victim->slot];
    if (victim->eviction.stream == POLICY_STREAM_BUCKET)
        victim->stream = victim->segment->stream;
    else if (victim->eviction.stream == POLICY_STREAM_REINSERTED)
        victim->stream = reinserted_stream(eviction_host);
    if (!eviction_host->spare_segments)
        victim->eviction.reinsertion_limit_bytes = 0;
}

bool eviction_host_force_victim(struct eviction_host *eviction_host, struct segment *segment,
                                unsigned round, struct victim *victim)
{
    *victim = (struct victim){.segment = segment};
    if (segment && segment->state != SEGMENT_OPEN) {
        policy_force_victim(eviction_host->policy, segment->slot, round, &victim->eviction);
        choose_stream(eviction_host, victim);
    }
    return segment != NULL;
}

bool eviction_host_choose(struct eviction_host *eviction_host, unsigned round,
                          struct victim *victim)
{
    struct segment *overdue =
        round < EVICTION_HOST_LAST_ROUND ? aged_out_segment(eviction_host) : NULL;

    *victim = (struct victim){0};
    if (overdue || !policy_choose(eviction_host->policy, round, &victim->eviction))
        return eviction_host_force_victim(
            eviction_host, overdue ? overdue : log_oldest(eviction_host->log), round, victim);

    choose_stream(eviction_host, victim);
    return true;
}

bool eviction_host_reinserts(struct eviction_host *eviction_host, struct victim *victim,
                             struct live_object *live_object)
{
    struct candidate candidate = candidate_of(&live_object->object);
    struct eviction barred = {.victim = victim->eviction.victim, .stream = victim->eviction.stream};
    bool is_allowed =
        !live_object->is_large && admission_budget_allows(eviction_host->admission, 0, &candidate);
    bool is_reinserted =
        victim->eviction.victim &&
        policy_reinserts(eviction_host->policy, is_allowed ? &victim->eviction : &barred,
                         &live_object->object);

    /* Only a read of its head could tell its size. */
    if (live_object->is_large)
        candidate.bytes = RECORD_MAX_VALUE_BYTES;
    admission_on_reclaim(eviction_host->admission, 0, &candidate, is_reinserted);
    return is_reinserted;
}
