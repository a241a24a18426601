#include "engine/reclaim/eviction_host.h"

#include "eviction/stream_selector.h"

_Static_assert(POLICY_MAX_HITS == (int)INDEX_MAX_HITS, "a policy's hits are the index's");

/* All threads write the policy's clock, so each does that only for every so many gets. */
enum { CLOCK_STEP = 16 };

static bool keeps_fifo_order(const struct steward *steward)
{
    return !steward->policy->type->choose;
}

/* The plainest policies need no clock and no notes, and requests are spared keeping them. */
static bool follows_objects(const struct steward *steward)
{
    const struct policy_type *type = steward->policy->type;

    return type->choose || type->begin || type->hit || type->written;
}

static struct candidate candidate_of(const struct policy_object *object)
{
    return (struct candidate){.hash = object->hash,
                              .bytes = object->bytes,
                              .hits = object->hits,
                              .seconds_left = object->seconds_left};
}

bool steward_describe(struct steward *steward, const struct segment *segment,
                      const struct listed_record *record, uint32_t now, struct resident *resident)
{
    struct catalog *catalog = steward->catalog;
    struct index_entry holder;

    if (is_expired(record->expiry, now) ||
        !catalog_find_holder(catalog, record->hash,
                             catalog_segment_place(catalog, segment, record->span), &holder))
        return false;

    resident->is_large = place_is_head(catalog_logged_place(catalog, holder.place));

    /* One that has a copy in DRAM has given its count of hits to that, and was hot to get one. */
    resident->object = (struct policy_object){
        .hash = record->hash,
        .bytes = record->span.size,
        .slot = segment->slot,
        .seconds_left = record->expiry ? record->expiry - now : 0,
        .hits = catalog_is_in_fifo(catalog, holder.place) ? INDEX_MAX_HITS : holder.hits,
        .meta = index_note(catalog->index, &holder),
    };
    return true;
}

/* ---- What the policy may ask ---- */

static uint32_t live_objects(void *context, uint32_t slot)
{
    const struct steward *steward = context;

    return steward->catalog->table->segments[slot].live;
}

static bool earns_write(void *context, const struct policy_object *object)
{
    const struct steward *steward = context;
    struct candidate candidate = candidate_of(object);

    return admission_should_reinsert(steward->admission, &candidate);
}

int steward_open(struct steward *steward, const struct policy_type *type,
                 struct policy_config config)
{
    config.host = (struct policy_host){
        .context = steward, .live_objects = live_objects, .should_reinsert = earns_write};
    return policy_new(type, &config, &steward->policy);
}

/* ---- What it is told ---- */

static unsigned carried_stream(const struct steward *steward)
{
    return steward->ttl_buckets + 1;
}

/* An earlier open may have had other streams. */
static enum policy_stream kind_of_stream(const struct steward *steward, unsigned stream)
{
    if (stream != STREAM_LOG && stream <= steward->ttl_buckets)
        return POLICY_STREAM_BUCKET;
    return stream == carried_stream(steward) && steward->policy->type->separates_reinserted
               ? POLICY_STREAM_REINSERTED
               : POLICY_STREAM_LOG;
}

static bool is_withheld(const struct steward *steward, const struct segment *segment)
{
    return segment->has_pieces && !keeps_fifo_order(steward);
}

static void note_opened(struct steward *steward, const struct segment *segment)
{
    policy_opened(steward->policy, segment->slot, kind_of_stream(steward, segment->stream));
}

void steward_note_segment(struct steward *steward, const struct segment *segment)
{
    if (!steward->is_started)
        return;

    if (segment->state == SEGMENT_FREE)
        policy_freed(steward->policy, segment->slot);
    else if (segment->state == SEGMENT_OPEN)
        note_opened(steward, segment);
    else if (!is_withheld(steward, segment))
        policy_sealed(steward->policy, segment->slot, segment->records, segment->appended);
}

void steward_start(struct steward *steward)
{
    const struct table *table = steward->catalog->table;

    steward->is_started = true;
    for (const struct segment *segment = table->oldest; segment; segment = segment->newer) {
        note_opened(steward, segment);
        steward_note_segment(steward, segment);
    }
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        if (table->segments[slot].state == SEGMENT_OPEN)
            note_opened(steward, &table->segments[slot]);
    }
}

void steward_note_hit(struct steward *steward, uint64_t hash, const struct index_entry *entry)
{
    struct catalog *catalog = steward->catalog;
    uint64_t logged = catalog_logged_place(catalog, entry->place);
    struct policy_object object = {
        .hash = hash,
        .bytes = place_size_bound(entry->place),
        .slot = logged ? catalog_locate(catalog, logged).segment->slot : POLICY_NO_SEGMENT,
        .hits = entry->hits,
        .meta = index_note(catalog->index, entry),
    };

    uint32_t note = policy_hit(steward->policy, &object);
    if (note != object.meta)
        index_set_note(catalog->index, entry, note);
}

void steward_note_get(struct steward *steward, uint64_t earlier)
{
    if (earlier % CLOCK_STEP == 0 && follows_objects(steward))
        policy_advance(steward->policy, CLOCK_STEP);
}

void steward_note_written(struct steward *steward, const struct record *record,
                          struct appended appended)
{
    struct catalog *catalog = steward->catalog;
    struct index_entry entry;

    if (!follows_objects(steward) || !index_find(catalog->index, record->hash, &entry))
        return;

    uint32_t now = record->expiry ? clock_now(&catalog->services->clock) : 0;
    struct policy_object object = {
        .hash = record->hash,
        .bytes = appended.span.size,
        .slot = appended.segment->slot,
        .seconds_left = record->expiry ? MAX(record->expiry, now + 1) - now : 0,
        .hits = entry.hits,
        .meta = index_note(catalog->index, &entry),
    };
    index_set_note(catalog->index, &entry, policy_written(steward->policy, &object, false));
}

/* ---- What it decides ---- */

/* A withheld segment that has had about the time that FIFO would have given it, or NULL. */
static struct segment *overdue_segment(const struct steward *steward)
{
    const struct table *table = steward->catalog->table;
    uint64_t turn = table->slots - table->slots / 8;

    if (keeps_fifo_order(steward))
        return NULL;

    for (struct segment *segment = table->oldest;
         segment && table->last_sequence - segment->seal_order >= turn; segment = segment->newer) {
        if (is_withheld(steward, segment))
            return segment;
    }
    return NULL;
}

static void choose_stream(struct steward *steward, struct victim *victim)
{
    victim->segment = &steward->catalog->table->segments[victim->eviction.victim->slot];
    if (victim->eviction.stream == POLICY_STREAM_BUCKET)
        victim->stream = victim->segment->stream;
    else if (victim->eviction.stream == POLICY_STREAM_REINSERTED)
        victim->stream = carried_stream(steward);
    if (!steward->spare_segments)
        victim->eviction.reinsertion_limit_bytes = 0;
}

bool steward_force_victim(struct steward *steward, struct segment *segment, unsigned round,
                          struct victim *victim)
{
    *victim = (struct victim){.segment = segment};
    if (segment && segment->state != SEGMENT_OPEN) {
        policy_force_victim(steward->policy, segment->slot, round, &victim->eviction);
        choose_stream(steward, victim);
    }
    return segment != NULL;
}

bool steward_choose(struct steward *steward, unsigned round, struct victim *victim)
{
    struct segment *overdue = round < STEWARD_LAST_ROUND ? overdue_segment(steward) : NULL;

    *victim = (struct victim){0};
    if (overdue || !policy_choose(steward->policy, round, &victim->eviction))
        return steward_force_victim(steward, overdue ? overdue : log_oldest(steward->log), round,
                                    victim);

    choose_stream(steward, victim);
    return true;
}

bool steward_carries(struct steward *steward, struct victim *victim, struct resident *resident)
{
    struct candidate candidate = candidate_of(&resident->object);
    struct eviction barred = {.victim = victim->eviction.victim, .stream = victim->eviction.stream};
    bool is_allowed =
        !resident->is_large && admission_budget_allows(steward->admission, &candidate);
    bool is_carried = victim->eviction.victim &&
                      policy_reinserts(steward->policy, is_allowed ? &victim->eviction : &barred,
                                       &resident->object);

    /* Only a read of its head could tell its size. */
    if (resident->is_large)
        candidate.bytes = RECORD_MAX_VALUE_BYTES;
    admission_on_reclaim(steward->admission, &candidate, is_carried);
    return is_carried;
}
