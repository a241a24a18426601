/* A FIFO queue needs no list: an object is still in it if less than its capacity has entered since.
 * So a key's place in the DRAM FIFO and the ghost queue is one position, and so is that in the log.
 * The price is that an object hit in DRAM moves to the log at once, not at the FIFO's tail. */
#include "admission/learned/shadow_cache.h"

#include <stdlib.h>

#include "admission/learned/key_sample.h"
#include "base/bytes.h"
#include "base/hash.h"

/* The log and the ghost queue together fill two places in five, so few buckets overflow. */
enum { WAYS = 8, PLACES_PER_LOGGED_OBJECT = 5 };

/* Positions count in this part of the capacity, and come round after 4,096 of it. */
enum { CAPACITY = 1 << 20 };

enum whereabouts { NOWHERE, QUEUED, LOGGED, LOGGED_AND_HIT };

/* All atomics in this file are relaxed. */
struct key {
    _Atomic uint32_t position;
    _Atomic uint32_t bytes; /* 0 until its first set */
    _Atomic uint32_t ttl_seconds;
    _Atomic uint32_t filled_at;
    _Atomic uint8_t whereabouts;
    _Atomic bool awaits_fill; /* we missed it, so its next set is not a change */
};

struct bucket {
    _Atomic uint32_t tags[WAYS];
    struct key keys[WAYS];
};

struct rival {
    struct sample sample;
    uint32_t bucket_count;
    struct bucket *buckets;
    double capacity_bytes;
    uint32_t fifo_length;
    bool counts_bytes;

    _Alignas(CACHE_LINE_BYTES) _Atomic uint32_t now;
    _Atomic uint32_t usual_bytes;
    _Atomic uint64_t queue_head;
    _Atomic uint64_t log_head;
    _Atomic uint64_t our_misses;
    _Atomic uint64_t rival_misses;
    _Atomic uint64_t sets;
    uint64_t reviewed_log_head;
};

#define LOAD(field) atomic_load_explicit(&(field), memory_order_relaxed)
#define STORE(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)
#define ADD(field, value) atomic_fetch_add_explicit(&(field), value, memory_order_relaxed)
#define TAKE(field) atomic_exchange_explicit(&(field), 0, memory_order_relaxed)

size_t rival_bytes(uint32_t places)
{
    return sizeof(struct rival) + places / WAYS * sizeof(struct bucket);
}

struct rival *rival_new(const struct admission_config *config, uint32_t places)
{
    struct rival *rival = aligned_alloc(_Alignof(struct rival), sizeof *rival);
    if (!rival)
        return NULL;

    double capacity_bytes = (double)MAX(config->capacity_bytes, 1);
    *rival = (struct rival){
        .bucket_count = places / WAYS,
        .buckets = calloc(places / WAYS, sizeof *rival->buckets),
        .capacity_bytes = capacity_bytes,
        .fifo_length = (uint32_t)(MIN((double)config->fifo_bytes / capacity_bytes, 64) * CAPACITY),
        .counts_bytes = config->counts_bytes,
    };
    if (!rival->buckets) {
        free(rival);
        return NULL;
    }
    return rival;
}

void rival_free(struct rival *rival)
{
    if (rival)
        free(rival->buckets);
    free(rival);
}

/* How far a key has come in its queue. */
static uint32_t age_of(struct rival *rival, struct key *key, enum whereabouts whereabouts)
{
    uint64_t head = whereabouts == QUEUED ? LOAD(rival->queue_head) : LOAD(rival->log_head);

    return whereabouts == NOWHERE ? UINT32_MAX : (uint32_t)head - LOAD(key->position);
}

/* Returns NULL for a key that is not in the sample. One that is new replaces the oldest. */
static struct key *find(struct rival *rival, uint64_t hash)
{
    uint32_t tag = sample_tag(hash);
    if (!sample_has(&rival->sample, tag))
        return NULL;

    struct bucket *bucket = &rival->buckets[hash_reduce(hash, rival->bucket_count)];
    for (unsigned way = 0; way < WAYS; way++) {
        if (LOAD(bucket->tags[way]) == tag)
            return &bucket->keys[way];
    }

    unsigned oldest = 0;
    uint32_t oldest_age = 0;
    for (unsigned way = 0; way < WAYS; way++) {
        uint32_t age = age_of(rival, &bucket->keys[way], LOAD(bucket->keys[way].whereabouts));

        oldest = age > oldest_age ? way : oldest;
        oldest_age = MAX(age, oldest_age);
    }

    struct key *key = &bucket->keys[oldest];
    STORE(bucket->tags[oldest], tag);
    STORE(key->whereabouts, NOWHERE);
    STORE(key->bytes, 0);
    STORE(key->ttl_seconds, 0);
    STORE(key->awaits_fill, false);
    return key;
}

static uint32_t bytes_of(struct rival *rival, struct key *key)
{
    uint32_t bytes = LOAD(key->bytes);

    return bytes ? bytes : LOAD(rival->usual_bytes);
}

static uint64_t length_of(struct rival *rival, uint32_t bytes)
{
    double length = bytes / (rival->capacity_bytes * sample_share(&rival->sample)) * CAPACITY;

    /* One huge object stands for many in a sample, but must not flush it. */
    return (uint64_t)MIN(length + 0.5, CAPACITY / 16.0);
}

static _Atomic uint64_t *head_for(struct rival *rival, enum whereabouts whereabouts)
{
    return whereabouts == QUEUED ? &rival->queue_head : &rival->log_head;
}

static void enter(struct rival *rival, struct key *key, enum whereabouts whereabouts)
{
    uint64_t length = length_of(rival, bytes_of(rival, key));

    STORE(key->position, (uint32_t)(ADD(*head_for(rival, whereabouts), length) + length));
    STORE(key->whereabouts, (uint8_t)whereabouts);
}

static void fill(struct rival *rival, struct key *key)
{
    enum whereabouts whereabouts = LOAD(key->whereabouts);
    uint32_t age = age_of(rival, key, whereabouts);
    bool is_ghost = whereabouts == QUEUED && age - rival->fifo_length < CAPACITY;
    bool was_hit = whereabouts == LOGGED_AND_HIT && age < CAPACITY;
    bool has_room = LOAD(rival->log_head) < CAPACITY;

    STORE(key->filled_at, LOAD(rival->now));

    /* One that was logged just now is really still in the FIFO, where overwrites meet. */
    if (whereabouts < LOGGED || age >= rival->fifo_length / 4)
        enter(rival, key, is_ghost || was_hit || has_room ? LOGGED : QUEUED);
}

static uint64_t cost_of_miss(struct rival *rival, struct key *key)
{
    return rival->counts_bytes ? bytes_of(rival, key) : 1;
}

static bool has_expired(struct rival *rival, struct key *key)
{
    uint32_t ttl_seconds = LOAD(key->ttl_seconds);

    return ttl_seconds && LOAD(rival->now) - LOAD(key->filled_at) >= ttl_seconds;
}

void rival_note_get(struct rival *rival, uint64_t hash)
{
    struct key *key = find(rival, hash);
    if (!key)
        return;

    enum whereabouts whereabouts = LOAD(key->whereabouts);
    uint32_t length = rival->fifo_length + (whereabouts == QUEUED ? 0 : CAPACITY);
    if (age_of(rival, key, whereabouts) > length || has_expired(rival, key)) {
        ADD(rival->rival_misses, cost_of_miss(rival, key));
        if (whereabouts == LOGGED_AND_HIT)
            STORE(key->whereabouts, NOWHERE);
        fill(rival, key);
    } else if (whereabouts == QUEUED) {
        enter(rival, key, LOGGED);
    } else if (whereabouts == LOGGED) {
        STORE(key->whereabouts, LOGGED_AND_HIT);
    }
}

void rival_note_miss(struct rival *rival, uint64_t hash)
{
    struct key *key = find(rival, hash);
    if (!key)
        return;

    ADD(rival->our_misses, cost_of_miss(rival, key));
    STORE(key->awaits_fill, true);
}

void rival_note_set(struct rival *rival, uint64_t hash, uint64_t bytes, uint32_t ttl_seconds)
{
    struct key *key = find(rival, hash);
    if (!key)
        return;

    STORE(key->bytes, (uint32_t)clamp(bytes, 1, UINT32_MAX));
    STORE(key->ttl_seconds, ttl_seconds);
    ADD(rival->sets, cost_of_miss(rival, key));
    if (!TAKE(key->awaits_fill))
        fill(rival, key);
}

void rival_note_delete(struct rival *rival, uint64_t hash)
{
    struct key *key = find(rival, hash);

    if (key)
        STORE(key->whereabouts, NOWHERE);
}

void rival_set_time(struct rival *rival, uint32_t now)
{
    if (LOAD(rival->now) != now)
        STORE(rival->now, now);
}

struct score rival_review(struct rival *rival, double mean_bytes)
{
    double objects = (double)rival->bucket_count * WAYS / PLACES_PER_LOGGED_OBJECT;
    double wanted = MIN(objects * mean_bytes / rival->capacity_bytes, 1);
    double share = sample_share(&rival->sample);

    /* Seldom, because keys that join the sample start cold. */
    if (wanted < share * 0.7 || wanted > share * 2)
        sample_resize(&rival->sample, wanted);
    STORE(rival->usual_bytes, (uint32_t)MIN(mean_bytes + 1, UINT32_MAX));

    uint64_t written = LOAD(rival->log_head) - rival->reviewed_log_head;
    rival->reviewed_log_head += written;
    return (struct score){(double)TAKE(rival->our_misses), (double)TAKE(rival->rival_misses),
                          (double)TAKE(rival->sets), (double)written / CAPACITY};
}
