/* A FIFO queue can be simulated without a list: an object is still queued if less than the queue's
 * capacity has entered after it. So each key stores one position, either in the DRAM tier followed
 * by the ghost queue, or in the log. One inaccuracy results: an object that is hit in DRAM moves to
 * the log at once, instead of when it leaves DRAM. */
#include "admission/learned/shadow_cache.h"

#include <stdlib.h>

#include "admission/learned/key_sample.h"
#include "admission/relaxed.h"
#include "base/bytes.h"

/* The keys of the log and the ghost queue fill two slots in five, so few buckets overflow. */
enum { WAYS = 8, SLOTS_PER_LOGGED_OBJECT = 5 };

/* The log's capacity, in units of position. A 32-bit position wraps after 4,096 capacities. */
enum { CAPACITY = 1 << 20 };

enum location { ABSENT, IN_FIFO_OR_GHOST, IN_LOG, IN_LOG_AND_HIT };

/* All atomics in this file are relaxed. */
struct key {
    _Atomic uint32_t position;
    _Atomic uint32_t bytes; /* 0 until its first set */
    _Atomic uint32_t ttl_seconds;
    _Atomic uint32_t filled_at;
    _Atomic uint16_t prefix;
    _Atomic uint8_t location;
    _Atomic bool awaits_fill; /* the real cache missed it, so its next set is no overwrite */
};

struct bucket {
    _Atomic uint32_t tags[WAYS];
    struct key keys[WAYS];
};

struct shadow_cache {
    struct key_sample sample;
    _Atomic uint32_t bucket_count;
    struct bucket *buckets;
    double capacity_bytes;
    uint32_t fifo_length;
    bool counts_bytes;

    _Alignas(CACHE_LINE_BYTES) _Atomic uint32_t now;
    _Atomic uint32_t mean_bytes;
    _Atomic uint64_t queue_head;
    _Atomic uint64_t log_head;
    _Atomic uint64_t real_misses;
    _Atomic uint64_t shadow_misses;
    _Atomic uint64_t sets;
    uint64_t log_head_at_update;
};

size_t shadow_cache_bytes(uint32_t slots)
{
    return sizeof(struct shadow_cache) + slots / WAYS * sizeof(struct bucket);
}

struct shadow_cache *shadow_cache_new(const struct admission_config *config, uint32_t slots,
                                      uint32_t max_slots)
{
    struct shadow_cache *shadow = aligned_alloc(_Alignof(struct shadow_cache), sizeof *shadow);
    if (!shadow)
        return NULL;

    double capacity_bytes = (double)MAX(config->capacity_bytes, 1);
    *shadow = (struct shadow_cache){
        .bucket_count = slots / WAYS,
        .buckets = calloc(max_slots / WAYS, sizeof *shadow->buckets),
        .capacity_bytes = capacity_bytes,
        .fifo_length = (uint32_t)(MIN((double)config->fifo_bytes / capacity_bytes, 64) * CAPACITY),
        .counts_bytes = config->counts_bytes,
    };
    if (!shadow->buckets) {
        free(shadow);
        return NULL;
    }
    return shadow;
}

void shadow_cache_free(struct shadow_cache *shadow)
{
    if (shadow)
        free(shadow->buckets);
    free(shadow);
}

/* Returns how much has entered the key's queue after it. */
static uint32_t age_of(struct shadow_cache *shadow, struct key *key, enum location location)
{
    uint64_t head = location == IN_FIFO_OR_GHOST ? RELAXED_LOAD(shadow->queue_head)
                                                 : RELAXED_LOAD(shadow->log_head);

    return location == ABSENT ? UINT32_MAX : (uint32_t)head - RELAXED_LOAD(key->position);
}

/* Returns the key's slot, or NULL if it is not sampled. A new key replaces its bucket's oldest. */
static struct key *find(struct shadow_cache *shadow, uint64_t hash)
{
    uint32_t tag = key_sample_tag(hash);
    if (!key_sample_has(&shadow->sample, tag))
        return NULL;

    uint16_t prefix = key_sample_prefix(hash);
    struct bucket *bucket =
        &shadow->buckets[key_sample_bucket(prefix, RELAXED_LOAD(shadow->bucket_count))];
    for (unsigned way = 0; way < WAYS; way++) {
        if (RELAXED_LOAD(bucket->tags[way]) == tag)
            return &bucket->keys[way];
    }

    unsigned oldest = 0;
    uint32_t oldest_age = 0;
    for (unsigned way = 0; way < WAYS; way++) {
        uint32_t age = age_of(shadow, &bucket->keys[way], RELAXED_LOAD(bucket->keys[way].location));

        oldest = age > oldest_age ? way : oldest;
        oldest_age = MAX(age, oldest_age);
    }

    struct key *key = &bucket->keys[oldest];
    RELAXED_STORE(bucket->tags[oldest], tag);
    RELAXED_STORE(key->prefix, prefix);
    RELAXED_STORE(key->location, ABSENT);
    RELAXED_STORE(key->bytes, 0);
    RELAXED_STORE(key->ttl_seconds, 0);
    RELAXED_STORE(key->awaits_fill, false);
    return key;
}

static uint32_t bytes_of(struct shadow_cache *shadow, struct key *key)
{
    uint32_t bytes = RELAXED_LOAD(key->bytes);

    return bytes ? bytes : RELAXED_LOAD(shadow->mean_bytes);
}

static uint64_t length_of(struct shadow_cache *shadow, uint32_t bytes)
{
    double length = bytes / (shadow->capacity_bytes * key_sample_share(&shadow->sample)) * CAPACITY;

    /* A sampled object stands for many, but a single huge one must not empty the queue. */
    return (uint64_t)MIN(length + 0.5, CAPACITY / 16.0);
}

static _Atomic uint64_t *head_for(struct shadow_cache *shadow, enum location location)
{
    return location == IN_FIFO_OR_GHOST ? &shadow->queue_head : &shadow->log_head;
}

static void enter(struct shadow_cache *shadow, struct key *key, enum location location)
{
    uint64_t length = length_of(shadow, bytes_of(shadow, key));

    RELAXED_STORE(key->position,
                  (uint32_t)(RELAXED_ADD(*head_for(shadow, location), length) + length));
    RELAXED_STORE(key->location, (uint8_t)location);
}

/* Simulates a set. */
static void fill(struct shadow_cache *shadow, struct key *key)
{
    enum location location = RELAXED_LOAD(key->location);
    uint32_t age = age_of(shadow, key, location);
    bool is_ghost = location == IN_FIFO_OR_GHOST && age - shadow->fifo_length < CAPACITY;
    bool was_hit = location == IN_LOG_AND_HIT && age < CAPACITY;
    bool has_free_space = RELAXED_LOAD(shadow->log_head) < CAPACITY;

    RELAXED_STORE(key->filled_at, RELAXED_LOAD(shadow->now));

    /* An object that only just moved to the log would really still be in the DRAM tier, where an
     * overwrite costs no extra write. */
    if (location < IN_LOG || age >= shadow->fifo_length / 4)
        enter(shadow, key, is_ghost || was_hit || has_free_space ? IN_LOG : IN_FIFO_OR_GHOST);
}

static uint64_t cost_of_miss(struct shadow_cache *shadow, struct key *key)
{
    return shadow->counts_bytes ? bytes_of(shadow, key) : 1;
}

static bool has_expired(struct shadow_cache *shadow, struct key *key)
{
    uint32_t ttl_seconds = RELAXED_LOAD(key->ttl_seconds);

    return ttl_seconds && RELAXED_LOAD(shadow->now) - RELAXED_LOAD(key->filled_at) >= ttl_seconds;
}

void shadow_cache_on_get(struct shadow_cache *shadow, uint64_t hash)
{
    struct key *key = find(shadow, hash);
    if (!key)
        return;

    enum location location = RELAXED_LOAD(key->location);
    uint32_t length = shadow->fifo_length + (location == IN_FIFO_OR_GHOST ? 0 : CAPACITY);
    if (age_of(shadow, key, location) > length || has_expired(shadow, key)) {
        RELAXED_ADD(shadow->shadow_misses, cost_of_miss(shadow, key));
        if (location == IN_LOG_AND_HIT)
            RELAXED_STORE(key->location, ABSENT);
        fill(shadow, key);
    } else if (location == IN_FIFO_OR_GHOST) {
        enter(shadow, key, IN_LOG);
    } else if (location == IN_LOG) {
        RELAXED_STORE(key->location, IN_LOG_AND_HIT);
    }
}

void shadow_cache_on_miss(struct shadow_cache *shadow, uint64_t hash)
{
    struct key *key = find(shadow, hash);
    if (!key)
        return;

    RELAXED_ADD(shadow->real_misses, cost_of_miss(shadow, key));
    RELAXED_STORE(key->awaits_fill, true);
}

void shadow_cache_on_set(struct shadow_cache *shadow, uint64_t hash, uint64_t bytes,
                         uint32_t ttl_seconds)
{
    struct key *key = find(shadow, hash);
    if (!key)
        return;

    RELAXED_STORE(key->bytes, (uint32_t)clamp(bytes, 1, UINT32_MAX));
    RELAXED_STORE(key->ttl_seconds, ttl_seconds);
    RELAXED_ADD(shadow->sets, cost_of_miss(shadow, key));
    if (!RELAXED_TAKE(key->awaits_fill))
        fill(shadow, key);
}

void shadow_cache_on_delete(struct shadow_cache *shadow, uint64_t hash)
{
    struct key *key = find(shadow, hash);

    if (key)
        RELAXED_STORE(key->location, ABSENT);
}

void shadow_cache_set_time(struct shadow_cache *shadow, uint32_t now)
{
    if (RELAXED_LOAD(shadow->now) < now)
        RELAXED_STORE(shadow->now, now);
}

/* Moves a key to its bucket in a larger table. It is forgotten if that bucket is full. */
static void move(struct shadow_cache *shadow, struct bucket *bucket, unsigned way, uint32_t buckets)
{
    struct key *from = &bucket->keys[way];
    struct bucket *target =
        &shadow->buckets[key_sample_bucket(RELAXED_LOAD(from->prefix), buckets)];
    if (target == bucket)
        return;

    uint32_t tag = RELAXED_TAKE(bucket->tags[way]);
    uint8_t location = RELAXED_TAKE(from->location);
    for (unsigned free_way = 0; tag && free_way < WAYS; free_way++) {
        struct key *to = &target->keys[free_way];
        if (RELAXED_LOAD(target->tags[free_way]))
            continue;

        RELAXED_STORE(to->position, RELAXED_LOAD(from->position));
        RELAXED_STORE(to->bytes, RELAXED_LOAD(from->bytes));
        RELAXED_STORE(to->ttl_seconds, RELAXED_LOAD(from->ttl_seconds));
        RELAXED_STORE(to->filled_at, RELAXED_LOAD(from->filled_at));
        RELAXED_STORE(to->prefix, RELAXED_LOAD(from->prefix));
        RELAXED_STORE(to->awaits_fill, RELAXED_LOAD(from->awaits_fill));
        RELAXED_STORE(to->location, location);
        RELAXED_STORE(target->tags[free_way], tag);
        return;
    }
}

void shadow_cache_grow(struct shadow_cache *shadow, uint32_t slots)
{
    /* Keys only move up, so going down moves each once. */
    for (uint32_t at = RELAXED_LOAD(shadow->bucket_count); at-- > 0;) {
        for (unsigned way = 0; way < WAYS; way++)
            move(shadow, &shadow->buckets[at], way, slots / WAYS);
    }
    RELAXED_STORE(shadow->bucket_count, slots / WAYS);
}

struct shadow_stats shadow_cache_update(struct shadow_cache *shadow, double mean_bytes)
{
    double objects = (double)RELAXED_LOAD(shadow->bucket_count) * WAYS / SLOTS_PER_LOGGED_OBJECT;
    double wanted = MIN(objects * mean_bytes / shadow->capacity_bytes, 1);
    double share = key_sample_share(&shadow->sample);

    /* Resize only for a large change, because keys that join the sample start with a miss. */
    if (wanted < share * 0.7 || wanted > share * 2)
        key_sample_resize(&shadow->sample, wanted);
    RELAXED_STORE(shadow->mean_bytes, (uint32_t)MIN(mean_bytes + 1, UINT32_MAX));

    uint64_t written = RELAXED_LOAD(shadow->log_head) - shadow->log_head_at_update;
    shadow->log_head_at_update += written;
    return (struct shadow_stats){(double)RELAXED_TAKE(shadow->real_misses),
                                 (double)RELAXED_TAKE(shadow->shadow_misses),
                                 (double)RELAXED_TAKE(shadow->sets), (double)written / CAPACITY};
}
