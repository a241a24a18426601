#include "dram/tier.h"

#include <stdlib.h>

/* Many segments make the queues fine-grained. Large ones hold more values in place, and share the
 * cost of a drain among more objects. */
enum { USUAL_SEGMENTS = 128, LEAST_SEGMENTS = 32, SEGMENTS_PER_HEAD = 32 };

#define LEAST_SEGMENT_BYTES 256
#define MOST_SEGMENT_BYTES MIB

static uint32_t segment_bytes_for(uint64_t tier_bytes)
{
    uint64_t bytes = MAX(tier_bytes / USUAL_SEGMENTS, MIN(tier_bytes / LEAST_SEGMENTS, 4 * KIB));

    return (uint32_t)power_of_two_below(clamp(bytes, LEAST_SEGMENT_BYTES, MOST_SEGMENT_BYTES));
}

unsigned dram_max_heads(uint64_t bytes)
{
    return (unsigned)clamp(bytes / segment_bytes_for(bytes) / SEGMENTS_PER_HEAD, 1, 1024);
}

size_t dram_overhead_bytes(uint64_t bytes)
{
    return dram_policy_bytes() + sizeof(struct dram_tier) +
           bytes / segment_bytes_for(bytes) * (sizeof(struct dram_segment) + ARENA_BYTES_PER_BLOCK);
}

struct dram_tier *dram_new(const struct dram_config *config)
{
    struct dram_tier *tier = aligned_alloc(CACHE_LINE_BYTES, sizeof *tier);
    if (!tier)
        return NULL;

    uint32_t segment_bytes = segment_bytes_for(config->bytes);
    size_t segments_bytes = config->bytes / segment_bytes * sizeof *tier->segments;

    *tier = (struct dram_tier){
        .arena = arena_new(config->bytes, segment_bytes),
        .policy = dram_policy_new(config->bytes),
        .segments = aligned_alloc(CACHE_LINE_BYTES, segments_bytes),
        .heads = aligned_alloc(CACHE_LINE_BYTES, config->heads * sizeof *tier->heads),
        .clock = config->clock,
        .head_count = config->heads,
        .max_entries = config->max_entries - config->max_entries / LEAST_SEGMENTS * DRAM_QUEUES,
        .max_segment_entries = (uint32_t)clamp(config->max_entries / LEAST_SEGMENTS, 1, UINT32_MAX),
    };
    mutex_init_spinning(&tier->lock);
    pthread_cond_init(&tier->claim_ended, NULL);
    TAILQ_INIT(&tier->queues[DRAM_SMALL]);
    TAILQ_INIT(&tier->queues[DRAM_MAIN]);
    if (!tier->arena || !tier->policy || !tier->segments || !tier->heads) {
        dram_free(tier);
        return NULL;
    }

    memset(tier->segments, 0, segments_bytes);
    for (unsigned i = 0; i < config->heads; i++) {
        tier->heads[i] = (struct dram_head){0};
        mutex_init_spinning(&tier->heads[i].lock);
    }
    return tier;
}

static uint32_t block_of(const struct dram_tier *tier, const struct dram_segment *segment)
{
    return (uint32_t)(segment - tier->segments);
}

static void add(_Atomic uint64_t *total, int64_t change)
{
    atomic_fetch_add_explicit(total, (uint64_t)change, memory_order_relaxed);
}

/* Returns the bytes of the external values in this part of a segment. */
static int64_t release_externals(struct dram_claim part)
{
    struct record record;
    int64_t bytes = 0;

    for (const struct dram_entry *entry = NULL; (entry = dram_next(&part));) {
        struct shared_buffer *external = dram_entry_read(entry, &record);

        bytes += external ? (int64_t)external->size : 0;
        shared_buffer_release(external);
    }
    return bytes;
}

static struct dram_claim contents_of(const struct dram_tier *tier, struct dram_segment *segment)
{
    return (struct dram_claim){segment, arena_memory(tier->arena, block_of(tier, segment)),
                               segment->drained,
                               atomic_load_explicit(&segment->published, memory_order_acquire)};
}

void dram_free(struct dram_tier *tier)
{
    struct dram_segment *segment = NULL;

    if (!tier)
        return;

    for (unsigned queue = 0; queue < DRAM_QUEUES; queue++) {
        TAILQ_FOREACH(segment, &tier->queues[queue], link)
        {
            if (segment->has_externals)
                release_externals(contents_of(tier, segment));
        }
    }
    arena_free(tier->arena);
    dram_policy_free(tier->policy);
    free(tier->segments);
    free(tier->heads);
    free(tier);
}

uint64_t dram_max_object_bytes(const struct dram_tier *tier)
{
    return MIN(dram_policy_max_bytes(tier->policy), DRAM_MAX_VALUE_BYTES);
}

bool dram_accepts(const struct dram_tier *tier, const struct record *record)
{
    return (uint64_t)record->key_size + record->value_size <= dram_max_object_bytes(tier) &&
           sizeof(struct dram_entry) + record_bytes(record->key_size, sizeof(void *)) <=
               tier->arena->block_bytes;
}

/* The room that an append must leave. */
static int64_t spare_bytes(const struct dram_tier *tier, enum dram_need need)
{
    if (need == DRAM_FOR_DRAIN)
        return INT64_MIN;
    return (int64_t)(tier->head_count + (need == DRAM_FOR_SET)) * tier->arena->block_bytes;
}

/* However large the tier is, it must leave flash a share of the index. */
static bool has_too_many_entries(const struct dram_tier *tier)
{
    return atomic_load_explicit(&tier->entries, memory_order_relaxed) >= tier->max_entries;
}

bool dram_has_room(const struct dram_tier *tier, uint64_t bytes)
{
    return arena_available(tier->arena) - (int64_t)bytes >= spare_bytes(tier, DRAM_FOR_SET) &&
           !has_too_many_entries(tier);
}

/* ---- Appending ---- */

/* A thread stays with the head that it found free last. */
static _Thread_local unsigned preferred_head;

struct dram_head *dram_try_lock_head(struct dram_tier *tier)
{
    unsigned number = preferred_head < tier->head_count ? preferred_head : 0;

    for (unsigned tries = 0; tries < tier->head_count; tries++) {
        if (pthread_mutex_trylock(&tier->heads[number].lock) == 0) {
            preferred_head = number;
            return &tier->heads[number];
        }
        number = number + 1 < tier->head_count ? number + 1 : 0;
    }
    return NULL;
}

struct dram_head *dram_lock_head(struct dram_tier *tier)
{
    struct dram_head *head = dram_try_lock_head(tier);

    if (!head) {
        head = &tier->heads[thread_shard() % MAX(tier->head_count, 1)];
        pthread_mutex_lock(&head->lock);
    }
    return head;
}

static void publish(struct dram_segment *segment)
{
    if (segment)
        atomic_store_explicit(&segment->published, segment->end, memory_order_release);
}

void dram_unlock_head(struct dram_head *head)
{
    publish(head->open[DRAM_SMALL]);
    publish(head->open[DRAM_MAIN]);
    pthread_mutex_unlock(&head->lock);
}

/* Under the locks of the tier and of the segment's head. */
static void close_segment(struct dram_tier *tier, struct dram_segment *segment)
{
    publish(segment);
    add(&tier->entries, segment->entries);
    segment->head->open[segment->queue] = NULL;
    segment->head = NULL;
}

static struct dram_segment *open_segment(struct dram_tier *tier, struct dram_head *head,
                                         enum dram_queue queue, enum dram_need need)
{
    if (need != DRAM_FOR_DRAIN && has_too_many_entries(tier))
        return NULL;

    uint32_t block = arena_take(tier->arena, spare_bytes(tier, need));
    if (block == ARENA_NO_BLOCK)
        return NULL;

    struct dram_segment *segment = &tier->segments[block];
    pthread_mutex_lock(&tier->lock);
    if (head->open[queue])
        close_segment(tier, head->open[queue]);

    segment->published = segment->end = segment->entries = 0;
    segment->drained = segment->written_back = 0;
    segment->first_expiry = UINT32_MAX;
    segment->has_externals = false;
    segment->head = head;
    segment->opened_at = clock_now(tier->clock);
    segment->queue = (uint8_t)queue;
    segment->is_listed = true;
    TAILQ_INSERT_TAIL(&tier->queues[queue], segment, link);
    pthread_mutex_unlock(&tier->lock);

    add(&tier->queue_bytes[queue], tier->arena->block_bytes);
    head->open[queue] = segment;
    return segment;
}

/* Only a set makes room for the whole of an external value. A promotion may overdraw the budget by
 * one value, and the next drain makes up for it. */
static bool affords_external(const struct dram_tier *tier, enum dram_need need, uint64_t bytes)
{
    return arena_available(tier->arena) - (need == DRAM_FOR_SET ? (int64_t)bytes : 0) >=
           spare_bytes(tier, need);
}

static void hold_external(struct dram_tier *tier, struct dram_segment *segment,
                          struct shared_buffer *external)
{
    shared_buffer_hold(external);
    segment->has_externals = true;
    arena_charge(tier->arena, (int64_t)external->size);
    add(&tier->queue_bytes[segment->queue], (int64_t)external->size);
}

void dram_record_expiry(struct dram_segment *segment, uint32_t expiry)
{
    uint32_t first = atomic_load_explicit(&segment->first_expiry, memory_order_relaxed);

    while (expiry && expiry < first &&
           !atomic_compare_exchange_weak(&segment->first_expiry, &first, expiry))
        continue;
}

struct dram_entry *dram_append(struct dram_tier *tier, struct dram_head *head, enum dram_need need,
                               const struct record *record, struct shared_buffer *external,
                               uint64_t state)
{
    enum dram_queue queue = dram_queue_of(dram_class_of_state(state));
    struct dram_segment *segment = head->open[queue];
    struct record stored = *record;

    if (external) {
        if (!affords_external(tier, need, external->size))
            return NULL;
        stored.value = (const uint8_t *)&external;
        stored.value_size = sizeof(void *);
    }

    uint32_t size = dram_entry_bytes_for(&stored);
    if (!segment || size > tier->arena->block_bytes - segment->end ||
        segment->entries >= tier->max_segment_entries)
        segment = open_segment(tier, head, queue, need);
    if (!segment)
        return NULL;

    uint8_t *bytes = arena_memory(tier->arena, block_of(tier, segment)) + segment->end;
    struct dram_entry *entry = (struct dram_entry *)(void *)bytes;
    segment->end += size;
    segment->entries++;

    /* The next entry is likely to be as large, and its memory was last used a whole pass ago. */
    prefetch_to_write(bytes + size, MIN(size, tier->arena->block_bytes - segment->end));
    entry->hash = record->hash;
    atomic_store_explicit(&entry->state, state | (external ? DRAM_IS_EXTERNAL : 0),
                          memory_order_relaxed);
    record_write(&stored, entry->record);
    dram_record_expiry(segment, record->expiry);
    if (external)
        hold_external(tier, segment, external);
    return entry;
}

/* ---- Draining and scanning ---- */

static void load_queue_bytes(const struct dram_tier *tier, uint64_t *queue_bytes)
{
    for (unsigned queue = 0; queue < DRAM_QUEUES; queue++)
        queue_bytes[queue] = atomic_load_explicit(&tier->queue_bytes[queue], memory_order_relaxed);
}

/* Under the tier's lock. It only tries the head's lock, which comes first in the order. */
static bool try_close(struct dram_tier *tier, struct dram_segment *segment)
{
    struct dram_head *head = segment->head;

    if (head && pthread_mutex_trylock(&head->lock) == 0) {
        close_segment(tier, segment);
        pthread_mutex_unlock(&head->lock);
    }
    return !segment->head;
}

static struct dram_segment *oldest_unclaimed(struct dram_tier *tier, enum dram_queue queue)
{
    struct dram_segment *segment = NULL;

    TAILQ_FOREACH(segment, &tier->queues[queue], link)
    {
        if (!segment->is_claimed && try_close(tier, segment))
            break;
    }
    return segment;
}

bool dram_claim_oldest(struct dram_tier *tier, enum dram_queue queue, struct dram_claim *claim)
{
    pthread_mutex_lock(&tier->lock);
    struct dram_segment *segment = oldest_unclaimed(tier, queue);
    if (segment) {
        segment->is_claimed = true;
        *claim = contents_of(tier, segment);
    }
    pthread_mutex_unlock(&tier->lock);
    return segment != NULL;
}

bool dram_claim_victim(struct dram_tier *tier, struct dram_claim *claim)
{
    uint64_t queue_bytes[DRAM_QUEUES];

    load_queue_bytes(tier, queue_bytes);
    enum dram_queue queue = dram_policy_victim(tier->policy, queue_bytes);
    return dram_claim_oldest(tier, queue, claim) ||
           dram_claim_oldest(tier, queue == DRAM_MAIN ? DRAM_SMALL : DRAM_MAIN, claim);
}

uint64_t dram_used_bytes(const struct dram_tier *tier)
{
    uint64_t queue_bytes[DRAM_QUEUES];

    load_queue_bytes(tier, queue_bytes);
    return queue_bytes[DRAM_SMALL] + queue_bytes[DRAM_MAIN];
}

bool dram_is_empty(const struct dram_tier *tier)
{
    return !dram_used_bytes(tier);
}

bool dram_claim_block(struct dram_tier *tier, uint32_t block, bool waits, struct dram_claim *claim)
{
    struct dram_segment *segment = &tier->segments[block];

    pthread_mutex_lock(&tier->lock);
    while (waits && segment->is_claimed)
        pthread_cond_wait(&tier->claim_ended, &tier->lock);

    bool is_claimable = segment->is_listed && !segment->is_claimed;
    if (is_claimable) {
        segment->is_claimed = true;
        *claim = contents_of(tier, segment);
    }
    pthread_mutex_unlock(&tier->lock);
    return is_claimable;
}

void dram_release(struct dram_tier *tier, const struct dram_claim *claim)
{
    pthread_mutex_lock(&tier->lock);
    claim->segment->is_claimed = false;
    pthread_mutex_unlock(&tier->lock);
    pthread_cond_broadcast(&tier->claim_ended);
}

/* Takes a claimed segment out of its queue, if nothing is left in it and nothing can be added. */
static bool unlist_if_empty(struct dram_tier *tier, struct dram_segment *segment)
{
    pthread_mutex_lock(&tier->lock);
    bool is_empty = segment->drained == segment->published && try_close(tier, segment) &&
                    segment->drained == segment->published;
    if (is_empty) {
        TAILQ_REMOVE(&tier->queues[segment->queue], segment, link);
        segment->is_listed = false;
        add(&tier->entries, -(int64_t)segment->entries);
    }
    pthread_mutex_unlock(&tier->lock);
    return is_empty;
}

void dram_release_drained(struct dram_tier *tier, const struct dram_claim *claim,
                          struct grace *grace)
{
    struct dram_segment *segment = claim->segment;
    struct dram_claim drained = {segment, claim->memory, segment->drained, claim->offset};
    enum dram_queue queue = segment->queue;
    uint64_t queue_bytes[DRAM_QUEUES];

    grace_wait(grace);
    int64_t freed_bytes = segment->has_externals ? release_externals(drained) : 0;
    if (freed_bytes)
        arena_charge(tier->arena, -freed_bytes);

    segment->drained = claim->offset;
    bool is_empty = unlist_if_empty(tier, segment);
    dram_release(tier, claim);
    if (is_empty) {
        arena_release(tier->arena, block_of(tier, segment));
        freed_bytes += tier->arena->block_bytes;
    }

    load_queue_bytes(tier, queue_bytes);
    dram_policy_on_drained(tier->policy, queue, (uint64_t)freed_bytes, queue_bytes);
    add(&tier->queue_bytes[queue], -freed_bytes);
}
