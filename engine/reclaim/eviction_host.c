#include "engine/reclaim/eviction_host.h"

#include "eviction/stream_selector.h"

_Static_assert(POLICY_MAX_HITS == (int)INDEX_MAX_HITS, "a policy's hits are the index's");

/* All threads write the policy's clock, so each does that only for every so many gets. */
enum { CLOCK_STEP = 16 };

static bool keeps_fifo_order(const struct eviction_host *host)
{
    return !host->policy->type->choose;
}

/* The plainest policies need no clock and no state for each object, and requests are spared keeping
 * them. */
static bool follows_objects(const struct eviction_host *host)
{
    const struct policy_type *type = host->policy->type;

    return type->choose || type->begin || type->hit || type->written || type->evicted ||
           type->state_bytes || type->open;
}

static struct candidate candidate_of(const struct policy_object *object)
{
    return (struct candidate){.hash = object->hash,
                              .bytes = object->bytes,
                              .hits = object->hits,
                              .seconds_left = object->seconds_left};
}

static struct policy_object describe(const struct eviction_host *host, const struct victim *victim,
                                     const struct listed_record *record,
                                     const struct index_entry *entry, uint32_t now)
{
    const struct object_map *map = host->object_map;
    unsigned hits = entry->hits;

    if (object_map_is_in_dram(map, entry->location)) {
        struct dram_object copy =
            dram_entry_object(object_map_dram_entry(map, entry->location), hits);
        hits = dram_policy_flash_hits(&copy);
    }
    return (struct policy_object){.hash = record->hash,
                                  .bytes = record->span.size,
                                  .slot = victim->segment->slot,
                                  .seconds_left = record->expiry ? record->expiry - now : 0,
                                  .hits = hits,
                                  .meta = index_meta(entry)};
}

/* A policy that keeps no state is asked without the lock, which would otherwise be taken for each
 * object that is written or evicted. */
static void lock_if_stateful(struct eviction_host *host)
{
    if (follows_objects(host))
        pthread_mutex_lock(&host->lock);
}

static void unlock_if_stateful(struct eviction_host *host)
{
    if (follows_objects(host))
        pthread_mutex_unlock(&host->lock);
}

/* ---- What the policy may ask ---- */

static uint32_t live_objects(void *context, uint32_t slot)
{
    const struct eviction_host *host = context;

    return host->object_map->table->segments[slot].live;
}

static bool should_reinsert(void *context, const struct policy_object *object)
{
    const struct eviction_host *host = context;
    struct candidate candidate = candidate_of(object);

    return admission_should_reinsert(host->admission, host->admission_shard, &candidate);
}

int eviction_host_open(struct eviction_host *host, const struct policy_type *type,
                       struct policy_config config)
{
    mutex_init_spinning(&host->lock);
    config.host = (struct policy_host){
        .context = host, .live_objects = live_objects, .should_reinsert = should_reinsert};
    return policy_new(type, &config, &host->policy);
}

/* ---- What it is told ---- */

static unsigned reinserted_stream(const struct eviction_host *host)
{
    return host->ttl_buckets + 1;
}

/* An earlier open may have had other streams. */
static enum policy_stream kind_of_stream(const struct eviction_host *host, unsigned stream)
{
    if (stream != STREAM_LOG && stream <= host->ttl_buckets)
        return POLICY_STREAM_BUCKET;
    return stream == reinserted_stream(host) && host->policy->type->separates_reinserted
               ? POLICY_STREAM_REINSERTED
               : POLICY_STREAM_LOG;
}

static bool is_fifo_only(const struct eviction_host *host, const struct segment *segment)
{
    return segment->has_fragments && !keeps_fifo_order(host);
}

static void announce_opened(struct eviction_host *host, const struct segment *segment)
{
    policy_opened(host->policy, segment->slot, kind_of_stream(host, segment->stream));
}

void eviction_host_on_segment(struct eviction_host *host, const struct segment *segment)
{
    if (!host->is_started)
        return;

    pthread_mutex_lock(&host->lock);
    if (segment->state == SEGMENT_FREE)
        policy_freed(host->policy, segment->slot);
    else if (segment->state == SEGMENT_OPEN)
        announce_opened(host, segment);
    else if (!is_fifo_only(host, segment))
        policy_sealed(host->policy, segment->slot, segment->records, segment->appended);
    pthread_mutex_unlock(&host->lock);
}

void eviction_host_start(struct eviction_host *host)
{
    const struct segment_table *table = host->object_map->table;

    host->is_started = true;
    for (const struct segment *segment = table->oldest; segment; segment = segment->newer) {
        announce_opened(host, segment);
        eviction_host_on_segment(host, segment);
    }
    for (uint32_t slot = 0; slot < table->slots; slot++) {
        if (table->segments[slot].state == SEGMENT_OPEN)
            announce_opened(host, &table->segments[slot]);
    }
}

void eviction_host_on_hit(struct eviction_host *host, uint64_t hash,
                          const struct index_entry *entry)
{
    struct object_map *map = host->object_map;
    uint64_t logged = object_map_log_location(map, entry->location);
    struct policy_object object = {
        .hash = hash,
        .bytes = location_size_bound(entry->location),
        .slot = logged ? object_map_locate(map, logged).segment->slot : POLICY_NO_SEGMENT,
        .hits = entry->hits,
        .meta = index_meta(entry),
    };

    uint32_t meta = policy_hit(host->policy, &object);
    if (meta != object.meta)
        index_set_meta(entry, meta);
}

void eviction_host_on_get(struct eviction_host *host, uint64_t earlier)
{
    if (earlier % CLOCK_STEP == 0 && follows_objects(host))
        policy_advance(host->policy, CLOCK_STEP);
}

void eviction_host_on_written(struct eviction_host *host, const struct record *record,
                              struct appended appended)
{
    struct object_map *map = host->object_map;
    struct index_entry entry;

    if (!follows_objects(host) || !index_find(map->index, record->hash, &entry))
        return;

    uint32_t now = record->expiry ? clock_now(&map->env->clock) : 0;
    struct policy_object object = {
        .hash = record->hash,
        .bytes = appended.span.size,
        .slot = appended.segment->slot,
        .seconds_left = record->expiry ? MAX(record->expiry, now + 1) - now : 0,
        .hits = entry.hits,
        .meta = index_meta(&entry),
    };
    pthread_mutex_lock(&host->lock);
    index_set_meta(&entry, policy_written(host->policy, &object, false));
    pthread_mutex_unlock(&host->lock);
}

void eviction_host_on_reinserted(struct eviction_host *host, const struct index_entry *entry,
                                 const struct policy_object *object)
{
    if (!follows_objects(host))
        return;

    pthread_mutex_lock(&host->lock);
    index_set_meta(entry, policy_written(host->policy, object, true));
    pthread_mutex_unlock(&host->lock);
}

/* ---- What it decides ---- */

/* A segment with fragments that has had about the time that FIFO would have given it, or NULL. */
static struct segment *aged_out_segment(const struct eviction_host *host)
{
    const struct segment_table *table = host->object_map->table;
    uint64_t cycle = table->slots - table->slots / 8;

    if (keeps_fifo_order(host))
        return NULL;

    for (struct segment *segment = table->oldest;
         segment && table->last_sequence - segment->seal_order >= cycle; segment = segment->newer) {
        if (is_fifo_only(host, segment))
            return segment;
    }
    return NULL;
}

static void choose_stream(struct eviction_host *host, struct victim *victim)
{
    victim->segment = &host->object_map->table->segments[victim->eviction.victim->slot];
    if (victim->eviction.stream == POLICY_STREAM_BUCKET)
        victim->stream = victim->segment->stream;
    else if (victim->eviction.stream == POLICY_STREAM_REINSERTED)
        victim->stream = reinserted_stream(host);
    if (!host->spare_segments)
        victim->eviction.reinsertion_limit_bytes = 0;
}

bool eviction_host_force_victim(struct eviction_host *host, struct segment *segment, unsigned round,
                                struct victim *victim)
{
    *victim = (struct victim){.segment = segment};
    if (segment && segment->state != SEGMENT_OPEN) {
        pthread_mutex_lock(&host->lock);
        policy_force_victim(host->policy, segment->slot, round, &victim->eviction);
        pthread_mutex_unlock(&host->lock);
        choose_stream(host, victim);
    }
    return segment != NULL;
}

/* The oldest sealed segment, or else the oldest open one, or else NULL. */
static struct segment *oldest_segment(struct segment_table *table)
{
    struct segment *oldest = table->oldest;

    for (uint32_t slot = 0; !table->oldest && slot < table->slots; slot++) {
        struct segment *segment = &table->segments[slot];

        if (segment->state == SEGMENT_OPEN && (!oldest || segment->sequence < oldest->sequence))
            oldest = segment;
    }
    return oldest;
}

bool eviction_host_choose(struct eviction_host *host, unsigned round, struct victim *victim)
{
    struct segment *aged_out = round < EVICTION_HOST_LAST_ROUND ? aged_out_segment(host) : NULL;

    *victim = (struct victim){0};
    pthread_mutex_lock(&host->lock);
    bool is_chosen = !aged_out && policy_choose(host->policy, round, &victim->eviction);
    pthread_mutex_unlock(&host->lock);
    if (!is_chosen)
        return eviction_host_force_victim(
            host, aged_out ? aged_out : oldest_segment(host->object_map->table), round, victim);

    choose_stream(host, victim);
    return true;
}

bool eviction_host_reinserts(struct eviction_host *host, struct victim *victim,
                             const struct listed_record *record, const struct index_entry *entry,
                             uint32_t now, struct policy_object *object)
{
    *object = describe(host, victim, record, entry, now);

    struct candidate candidate = candidate_of(object);
    struct eviction barred = {.victim = victim->eviction.victim, .stream = victim->eviction.stream};
    bool is_large =
        location_is_manifest(object_map_log_location(host->object_map, entry->location));
    bool is_allowed =
        !is_large && admission_budget_allows(host->admission, host->admission_shard, &candidate);

    lock_if_stateful(host);
    bool is_reinserted =
        victim->eviction.victim &&
        policy_reinserts(host->policy, is_allowed ? &victim->eviction : &barred, object);
    unlock_if_stateful(host);

    /* Only a read of its manifest could tell its size. */
    if (is_large)
        candidate.bytes = RECORD_MAX_VALUE_BYTES;
    admission_on_reclaim(host->admission, host->admission_shard, &candidate, is_reinserted);
    return is_reinserted;
}
