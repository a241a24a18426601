#include "sizing/online_mrc.h"

#include <math.h>
#include <stdlib.h>

#include "base/record.h"
#include "base/thread.h"
#include "sizing/bucketed_lru.h"

enum {
    BINS_PER_CAPACITY = 16,
    BINS = ONLINE_MRC_MAX_CAPACITIES * BINS_PER_CAPACITY,
    GROUPS_PER_CAPACITY = 32,
    TOP_KEYS = 64,

    /* Recording a request takes up to 1 us with cold CPU caches. Staying below this rate, or
     * sampling at this level, keeps that near 1% of the cache's work. */
    BUSY_RECORDS_PER_SECOND = 8192,
    BUSY_LEVEL = 9,

    /* Counts are halved after each epoch, which has enough gets to go through the cache several
     * times, and enough sampled ones to be more than noise. */
    EPOCH_GETS_PER_OBJECT = 8,
    EPOCH_SAMPLED_GETS = 4096,
    EPOCHS_REMEMBERED = 16,
    EPOCHS_TO_WARM = 2,
    RECORDS_BETWEEN_CHECKS = 256,
};

struct state {
    struct online_mrc mrc;

    /* Tags of keys that entered the top group during the second `now`. A hit on one of them is a
     * hit at any capacity and changes nothing, so hot keys cause no writes. Relaxed, and written
     * under the lock. A stale read loses one get. */
    _Alignas(CACHE_LINE_BYTES) _Atomic uint32_t now;
    _Atomic uint32_t top_keys[TOP_KEYS];

    /* Guards all that follows, except skipped_gets. */
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;

    /* Gets that found the lock held, in this epoch; relaxed. */
    _Atomic uint64_t skipped_gets;

    struct online_mrc_setup setup;
    struct bucketed_lru stack;
    uint32_t key_limit;
    uint32_t swept_at;
    uint32_t records_since_sweep;
    uint32_t records_this_second;
    bool was_busy; /* in this epoch, doubling the sample would have exceeded the busy rate */

    /* Keys that have just joined a larger sample look new, so their gets are not counted at
     * first. */
    unsigned counted_level;
    uint32_t level_lowered_in;

    /* These are halved after each epoch. Distances are scaled to all keys, and the last bin counts
     * the gets that miss at every capacity. */
    double gets_by_distance[BINS + 1];
    double recorded_gets;
    double earlier_skipped_gets;
    double earlier_gets;
    double earlier_hits;
    struct online_mrc_totals at_epoch_start;

    struct lru_key slots[];
};

static struct state *state_of(struct online_mrc *mrc)
{
    return CONTAINER_OF(mrc, struct state, mrc);
}

struct online_mrc *online_mrc_new(const struct online_mrc_setup *setup)
{
    size_t bytes =
        align_down(clamp(setup->memory_bytes, ONLINE_MRC_MIN_BYTES, GIB), CACHE_LINE_BYTES);
    struct state *state = aligned_alloc(CACHE_LINE_BYTES, bytes);
    if (!state)
        return NULL;

    memset(state, 0, bytes);
    mutex_init_spinning(&state->lock);
    state->setup = *setup;
    state->stack.slots = state->slots;
    state->stack.slot_count = (uint32_t)((bytes - sizeof *state) / sizeof *state->slots);
    state->stack.capacity_bytes = (double)MAX(setup->capacity_bytes, 1);
    state->stack.group_count = 1;
    state->key_limit = state->stack.slot_count / 5 * 4;
    return &state->mrc;
}

void online_mrc_free(struct online_mrc *mrc)
{
    if (!mrc)
        return;
    pthread_mutex_destroy(&state_of(mrc)->lock);
    free(state_of(mrc));
}

static _Atomic uint32_t *top_key(struct state *state, uint64_t hash)
{
    return &state->top_keys[(hash >> 33) % TOP_KEYS];
}

static void forget_top_keys(struct state *state)
{
    for (unsigned i = 0; i < TOP_KEYS; i++)
        atomic_store_explicit(&state->top_keys[i], 0, memory_order_relaxed);
}

static uint32_t time_of(const struct state *state)
{
    return atomic_load_explicit(&state->now, memory_order_relaxed);
}

static void sweep(struct state *state)
{
    state->swept_at = time_of(state);
    state->records_since_sweep = 0;
    bucketed_lru_sweep(&state->stack, state->swept_at,
                       ONLINE_MRC_MAX_CAPACITIES * state->stack.capacity_bytes, EPOCHS_REMEMBERED);
}

static void set_level(struct state *state, unsigned level)
{
    state->stack.level = level;
    state->counted_level = MAX(state->counted_level, level);
    atomic_store_explicit(&state->mrc.sample_mask, bit(level) - 1, memory_order_relaxed);
    sweep(state);
}

static void start_group(struct state *state)
{
    bucketed_lru_start_group(&state->stack);
    forget_top_keys(state);
}

static void decay(struct state *state, struct online_mrc_totals totals)
{
    struct online_mrc_totals start = state->at_epoch_start;
    double skipped =
        (double)atomic_exchange_explicit(&state->skipped_gets, 0, memory_order_relaxed);

    for (unsigned bin = 0; bin <= BINS; bin++)
        state->gets_by_distance[bin] /= 2;
    state->recorded_gets /= 2;
    state->earlier_skipped_gets = (state->earlier_skipped_gets + skipped) / 2;
    state->earlier_gets = (state->earlier_gets + (double)(totals.gets - start.gets)) / 2;
    state->earlier_hits = (state->earlier_hits + (double)(totals.hits - start.hits)) / 2;
    state->at_epoch_start = totals;
}

static void end_epoch_if_due(struct state *state)
{
    struct bucketed_lru *stack = &state->stack;
    struct online_mrc_totals totals = state->setup.totals(state->setup.context);
    struct lru_group all = bucketed_lru_total(stack);
    double held_objects =
        all.objects * stack->capacity_bytes / fmax(all.bytes, stack->capacity_bytes);

    if ((double)(totals.gets - state->at_epoch_start.gets) <
        fmax(EPOCH_GETS_PER_OBJECT * held_objects, EPOCH_SAMPLED_GETS * (double)bit(stack->level)))
        return;

    decay(state, totals);
    stack->epoch++;
    start_group(state);
    sweep(state);

    if (stack->epoch - state->level_lowered_in >= EPOCHS_TO_WARM)
        state->counted_level = stack->level;

    bool can_sample_more = stack->level > BUSY_LEVEL || (stack->level && !state->was_busy);
    if (can_sample_more && stack->key_count < state->key_limit / 8 * 3 &&
        state->counted_level == stack->level) {
        state->level_lowered_in = stack->epoch;
        set_level(state, stack->level - 1);
    }
    state->was_busy = false;
}

static void advance_clock(struct state *state, uint32_t now)
{
    if (now <= time_of(state))
        return;

    forget_top_keys(state);
    atomic_store_explicit(&state->now, now, memory_order_relaxed);
    state->records_this_second = 0;
    end_epoch_if_due(state);
}

/* Does the maintenance that is due before a request is recorded, and reports whether the key is
 * still sampled. */
static bool prepare(struct state *state, uint64_t hash, uint32_t now)
{
    struct bucketed_lru *stack = &state->stack;

    advance_clock(state, now);
    if (++state->records_this_second % RECORDS_BETWEEN_CHECKS == 0)
        end_epoch_if_due(state);

    state->was_busy |= state->records_this_second > BUSY_RECORDS_PER_SECOND / 3;
    if (state->records_this_second > BUSY_RECORDS_PER_SECOND && stack->level < BUSY_LEVEL) {
        state->records_this_second /= 2;
        set_level(state, stack->level + 1);
    }

    /* Expired keys inflate distances until a sweep removes them. A sweep scans the whole table, so
     * it runs only after enough requests to spread its cost. */
    state->records_since_sweep++;
    if (state->records_since_sweep >
        stack->slot_count / (state->swept_at < time_of(state) ? 32 : 1))
        sweep(state);

    if (stack->key_count >= state->key_limit) {
        sweep(state);
        while (stack->key_count > state->key_limit / 8 * 7 && stack->level < LRU_MAX_LEVEL)
            set_level(state, stack->level + 1);
    }
    if (stack->groups[0].bytes >= stack->capacity_bytes / GROUPS_PER_CAPACITY)
        start_group(state);
    return online_mrc_samples(&state->mrc, hash) && stack->key_count < state->key_limit;
}

static struct lru_key *find_unexpired(struct state *state, uint64_t hash)
{
    struct lru_key *key = bucketed_lru_find(&state->stack, hash);

    return key && !is_expired(key->expiry, time_of(state)) ? key : NULL;
}

static void count_get(struct state *state, uint64_t hash, double distance_bytes)
{
    double bin = distance_bytes * BINS_PER_CAPACITY / state->stack.capacity_bytes;

    state->recorded_gets++;
    if (!(hash & (bit(state->counted_level) - 1)))
        state->gets_by_distance[bin < BINS ? (int)bin : BINS] += (double)bit(state->counted_level);
}

static bool lock_for_get(struct state *state)
{
    if (pthread_mutex_trylock(&state->lock) == 0)
        return true;
    atomic_fetch_add_explicit(&state->skipped_gets, 1, memory_order_relaxed);
    return false;
}

void online_mrc_hit(struct online_mrc *mrc, uint64_t hash, uint64_t bytes, uint32_t expiry,
                    uint32_t now)
{
    struct state *state = state_of(mrc);
    _Atomic uint32_t *top = top_key(state, hash);

    if (now <= time_of(state) && atomic_load_explicit(top, memory_order_relaxed) == lru_tag(hash))
        return;
    if (!lock_for_get(state))
        return;

    if (prepare(state, hash, now)) {
        const struct lru_key *key = find_unexpired(state, hash);

        /* All that is known of a key missing from the stack is that it fitted the current
         * capacity. */
        count_get(state, hash,
                  key ? bucketed_lru_distance(&state->stack, key)
                      : state->stack.capacity_bytes * lru_tag(hash) * 0x1p-32);
        bucketed_lru_push(&state->stack, hash, bytes, key ? key->expiry : expiry);
        atomic_store_explicit(top, lru_tag(hash), memory_order_relaxed);
    }
    pthread_mutex_unlock(&state->lock);
}

void online_mrc_miss(struct online_mrc *mrc, uint64_t hash, uint32_t now)
{
    struct state *state = state_of(mrc);

    if (!lock_for_get(state))
        return;

    if (prepare(state, hash, now)) {
        const struct lru_key *key = find_unexpired(state, hash);

        count_get(state, hash, key ? bucketed_lru_distance(&state->stack, key) : INFINITY);
        if (key)
            bucketed_lru_push(&state->stack, hash, key->bytes, key->expiry)->awaits_fill = true;
    }
    pthread_mutex_unlock(&state->lock);
}

void online_mrc_set(struct online_mrc *mrc, uint64_t hash, uint64_t bytes, uint32_t expiry,
                    uint32_t now)
{
    struct state *state = state_of(mrc);

    pthread_mutex_lock(&state->lock);
    if (prepare(state, hash, now)) {
        const struct lru_key *key = find_unexpired(state, hash);

        /* A larger cache would have had a hit instead of this fill, and so no fresh TTL. */
        bucketed_lru_push(&state->stack, hash, bytes,
                          key && key->awaits_fill ? key->expiry : expiry);
    }
    pthread_mutex_unlock(&state->lock);
}

void online_mrc_delete(struct online_mrc *mrc, uint64_t hash, uint32_t now)
{
    struct state *state = state_of(mrc);

    pthread_mutex_lock(&state->lock);
    prepare(state, hash, now);
    atomic_store_explicit(top_key(state, hash), 0, memory_order_relaxed);

    struct lru_key *key = bucketed_lru_find(&state->stack, hash);
    if (key)
        bucketed_lru_remove(&state->stack, key);
    pthread_mutex_unlock(&state->lock);
}

/* Returns the stack's miss ratio. It divides by all gets instead of the sampled ones, so that it
 * does not matter whether a hot key happens to be sampled. */
static double stack_miss_ratio(struct state *state, double gets, double capacity_bytes)
{
    double edge = fmin(capacity_bytes * BINS_PER_CAPACITY / state->stack.capacity_bytes, BINS);
    double skipped = state->earlier_skipped_gets +
                     (double)atomic_load_explicit(&state->skipped_gets, memory_order_relaxed);
    double misses = 0;

    for (int bin = (int)edge; bin <= BINS; bin++)
        misses += state->gets_by_distance[bin] * fmin(bin + 1 - edge, 1);
    return misses * (1 + skipped / fmax(state->recorded_gets, 1)) / gets;
}

/* Applies the stack's change in miss ratio to the real one. The change is scaled so that the result
 * stays between 1 and the ratio of misses that no capacity avoids. */
static double expected_miss_ratio(struct state *state, double gets, double real,
                                  double capacity_bytes)
{
    double at_capacity = stack_miss_ratio(state, gets, state->stack.capacity_bytes);
    double change = stack_miss_ratio(state, gets, capacity_bytes) - at_capacity;

    if (change > 0)
        return real + change * fmin((1 - real) / fmax(1 - at_capacity, change), 1);
    if (change == 0)
        return real;

    double least = stack_miss_ratio(state, gets, INFINITY);
    return real + change * fmin(fmax(real - least, 0) / (at_capacity - least), 1);
}

bool online_mrc_hit_ratio(struct online_mrc *mrc, uint64_t capacity_bytes, uint32_t now,
                          double *ratio)
{
    struct state *state = state_of(mrc);

    pthread_mutex_lock(&state->lock);
    advance_clock(state, now);

    struct online_mrc_totals totals = state->setup.totals(state->setup.context);
    double gets = state->earlier_gets + (double)(totals.gets - state->at_epoch_start.gets);
    double hits = state->earlier_hits + (double)(totals.hits - state->at_epoch_start.hits);
    if (gets > 0) {
        double real = fmax(1 - hits / gets, 0);

        *ratio = capacity_bytes
                     ? fmax(1 - expected_miss_ratio(state, gets, real, (double)capacity_bytes), 0)
                     : 0;
    }
    pthread_mutex_unlock(&state->lock);
    return gets > 0;
}

struct online_mrc_working_set online_mrc_working_set(struct online_mrc *mrc, uint32_t now)
{
    struct state *state = state_of(mrc);

    pthread_mutex_lock(&state->lock);
    advance_clock(state, now);
    sweep(state);

    struct lru_group all = bucketed_lru_total(&state->stack);
    pthread_mutex_unlock(&state->lock);
    return (struct online_mrc_working_set){(uint64_t)fmax(all.objects, 0),
                                           (uint64_t)fmax(all.bytes, 0)};
}
