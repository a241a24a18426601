/* Time is measured in ticks, which count the bytes of new objects, whether admitted or not. This
 * clock stops while nothing competes for space, and gets do not have to update it. */
#include "admission/learned/estimator.h"

#include <math.h>
#include <pthread.h>
#include <stdlib.h>

#include "admission/learned/threshold.h"
#include "base/bytes.h"
#include "base/hash.h"

/* The size of the reuse sampler. The shadow cache has half as many slots. */
enum { LEAST_SLOTS = 512, MOST_SLOTS = 16384, OBJECTS_PER_SLOT = 16 };

/* An update takes 0.1 to 0.4 ms under the lock, so a short log cycle gets fewer of them. */
enum { UPDATES_PER_CYCLE = 32, LEAST_UPDATE_TICKS = TICKS_PER_CAPACITY / 8 };
enum { LEAST_DECISIONS_PER_UPDATE = 128, WARMUP_DECISIONS = 512 };

/* A shard merges its sums after this many decisions, or as soon as they move the clock by a tick.
 */
enum { BATCH_DECISIONS = 128 };

/* The frequency ghost ages in step with the log cycle, so that its few age values cover the range
 * that matters for admission. */
enum { SWEEPS_PER_CYCLE = 12, LEAST_SWEEP_TICKS = TICKS_PER_CAPACITY / 4, FIRST_DECAYING_AGE = 3 };

/* Each estimate varies at random by up to this share, so that a class near the threshold is
 * admitted in part rather than all or nothing. */
#define JITTER 0.1

/* Decayed sums of the progress of three clocks. */
struct progress {
    double ticks;
    double seconds;
    double decisions;
};

/* What one shard has decided since its last merge. */
struct shard {
    _Alignas(CACHE_LINE_BYTES) uint32_t seconds;
    bool has_free_space;
    uint64_t decisions;
    double ticks;

    /* Since it last tried to merge. */
    unsigned batch_decisions;
    double batch_ticks;
    double ghost_buckets_due;

    struct traffic traffic;
};

/* What an estimate needs besides the hit densities. All are relaxed. */
struct published {
    _Atomic bool is_trained;
    _Atomic double threshold;
    _Atomic double wear_cost;
    _Atomic double cycle_ticks;
    _Atomic double ticks_per_second;
    _Atomic uint64_t jitter_seed;

    /* The model is not used for the first object of a group and size. */
    _Atomic bool has_seen[CLASS_GROUPS][SIZE_BINS];
};

struct estimator {
    /* Constant after creation. `ghost` and `shadow` may be NULL. */
    struct reuse_sampler *sampler;
    struct frequency_ghost *ghost;
    struct shadow_cache *shadow;
    uint64_t max_objects;
    double ticks_per_byte;
    bool counts_bytes;

    struct published published;

    /* The lock guards the fields from here to `model`, and the calls to the sampler and the shadow
     * cache that are for one thread at a time. */
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;
    uint32_t slots;
    double now;
    uint32_t seconds;
    bool has_free_space;
    uint64_t decisions;

    /* The clocks at the last model update, and their progress before it. */
    struct {
        double now;
        uint32_t seconds;
        uint64_t decisions;
    } last_update;
    struct progress recent;

    struct threshold threshold;
    struct hit_density_model model;

    struct shard shards[];
};

/* The samples grow by doubling, since each step moves all their keys. */
static uint32_t slots_for(uint64_t objects, uint64_t max_objects)
{
    uint64_t slots = clamp(max_objects / OBJECTS_PER_SLOT, LEAST_SLOTS, MOST_SLOTS);

    while (slots > objects / OBJECTS_PER_SLOT && slots > LEAST_SLOTS)
        slots /= 2;
    return (uint32_t)MAX(slots, LEAST_SLOTS);
}

static bool has_frequency_ghost(const struct admission_config *config)
{
    return config->rule.kind == ADMIT_AUTO || config->write_budget;
}

static bool has_shadow_cache(const struct admission_config *config)
{
    return config->rule.kind == ADMIT_AUTO && config->on_flash;
}

static size_t struct_bytes(const struct admission_config *config)
{
    return sizeof(struct estimator) + config->shards * sizeof(struct shard);
}

size_t estimator_bytes(const struct admission_config *config)
{
    uint32_t slots = slots_for(config->objects, config->max_objects);

    return struct_bytes(config) + reuse_sampler_bytes(slots) +
           (has_frequency_ghost(config) ? frequency_ghost_bytes(config->objects) : 0) +
           (has_shadow_cache(config) ? shadow_cache_bytes(slots / 2) : 0);
}

static void publish(struct estimator *estimator)
{
    struct published *published = &estimator->published;

    RELAXED_STORE(published->threshold, estimator->threshold.value);
    RELAXED_STORE(published->wear_cost, estimator->threshold.wear_cost);
    RELAXED_STORE(published->cycle_ticks, estimator->threshold.cycle_ticks);
    RELAXED_STORE(published->ticks_per_second,
                  estimator->recent.ticks / MAX(estimator->recent.seconds, 1e-3));
    RELAXED_STORE(published->jitter_seed, estimator->last_update.decisions);
    RELAXED_STORE(published->is_trained, estimator->last_update.decisions >= WARMUP_DECISIONS);
}

struct estimator *estimator_new(const struct admission_config *config)
{
    struct estimator *estimator = aligned_alloc(_Alignof(struct estimator), struct_bytes(config));
    if (!estimator)
        return NULL;

    memset(estimator, 0, struct_bytes(config));
    pthread_mutex_init(&estimator->lock, NULL);
    estimator->max_objects = config->max_objects;
    estimator->slots = slots_for(config->objects, config->max_objects);
    estimator->ticks_per_byte = TICKS_PER_CAPACITY / (double)MAX(config->capacity_bytes, 1);
    estimator->counts_bytes = config->counts_bytes;
    threshold_init(&estimator->threshold, config);
    publish(estimator);

    uint32_t max_slots = slots_for(config->max_objects, config->max_objects);
    estimator->sampler =
        reuse_sampler_new(estimator->slots, max_slots, hit_density_on_interval, &estimator->model);
    if (has_frequency_ghost(config))
        estimator->ghost = frequency_ghost_new(config->objects, config->max_objects);
    if (has_shadow_cache(config))
        estimator->shadow = shadow_cache_new(config, estimator->slots / 2, max_slots / 2);
    if (!estimator->sampler || (has_frequency_ghost(config) && !estimator->ghost) ||
        (has_shadow_cache(config) && !estimator->shadow)) {
        estimator_free(estimator);
        return NULL;
    }
    return estimator;
}

void estimator_free(struct estimator *estimator)
{
    if (!estimator)
        return;
    reuse_sampler_free(estimator->sampler);
    frequency_ghost_free(estimator->ghost);
    shadow_cache_free(estimator->shadow);
    pthread_mutex_destroy(&estimator->lock);
    free(estimator);
}

void estimator_grow(struct estimator *estimator, uint64_t objects)
{
    uint32_t slots = slots_for(objects, estimator->max_objects);

    if (estimator->ghost)
        frequency_ghost_grow(estimator->ghost, objects);

    pthread_mutex_lock(&estimator->lock);
    if (slots > estimator->slots) {
        estimator->slots = slots;
        reuse_sampler_grow(estimator->sampler, slots);
        if (estimator->shadow)
            shadow_cache_grow(estimator->shadow, slots / 2);
    }
    pthread_mutex_unlock(&estimator->lock);
}

/* What is kept across a restart. A change to it needs a new STATE_VERSION in admission.c. The
 * samples are not kept: they only feed the model, and begin again. */
struct saved_model {
    struct hit_density_model model;
    struct threshold threshold;
    struct progress recent;
    uint64_t decisions;
    bool has_seen[CLASS_GROUPS][SIZE_BINS];
};

_Static_assert(sizeof(struct saved_model) <= STATE_BLOCK_BYTES, "the model is saved whole or not");

bool estimator_transfer(struct estimator *estimator, const struct state_stream *stream)
{
    struct saved_model *saved = aligned_alloc(_Alignof(struct saved_model), sizeof *saved);
    if (!saved)
        return false;

    memset(saved, 0, sizeof *saved);
    memcpy(&saved->model, &estimator->model, sizeof saved->model);
    memcpy(&saved->threshold, &estimator->threshold, sizeof saved->threshold);
    memcpy(saved->has_seen, (void *)estimator->published.has_seen, sizeof saved->has_seen);
    saved->recent = estimator->recent;
    saved->decisions = estimator->last_update.decisions;

    bool is_done = state_transfer(stream, saved, sizeof *saved);
    memcpy(&estimator->model, &saved->model, sizeof saved->model);
    memcpy(&estimator->threshold, &saved->threshold, sizeof saved->threshold);
    memcpy((void *)estimator->published.has_seen, saved->has_seen, sizeof saved->has_seen);
    estimator->recent = saved->recent;
    estimator->last_update.decisions = saved->decisions;
    estimator->decisions = MAX(estimator->decisions, saved->decisions);
    publish(estimator);
    free(saved);

    if (is_done && estimator->ghost)
        frequency_ghost_transfer(estimator->ghost, stream);
    return is_done;
}

void estimator_on_get(struct estimator *estimator, uint64_t hash)
{
    reuse_sampler_end(estimator->sampler, hash, EVENT_GET);
    if (estimator->shadow)
        shadow_cache_on_get(estimator->shadow, hash);
}

void estimator_on_miss(struct estimator *estimator, uint64_t hash)
{
    if (estimator->ghost)
        frequency_ghost_on_miss(estimator->ghost, hash);
    if (estimator->shadow)
        shadow_cache_on_miss(estimator->shadow, hash);
}

void estimator_on_set(struct estimator *estimator, uint64_t hash, uint64_t bytes,
                      uint32_t ttl_seconds)
{
    reuse_sampler_end(estimator->sampler, hash, EVENT_CHANGE);
    if (estimator->shadow)
        shadow_cache_on_set(estimator->shadow, hash, bytes, ttl_seconds);
}

void estimator_on_delete(struct estimator *estimator, uint64_t hash)
{
    reuse_sampler_end(estimator->sampler, hash, EVENT_CHANGE);
    if (estimator->shadow)
        shadow_cache_on_delete(estimator->shadow, hash);
}

void estimator_prefetch(const struct estimator *estimator, uint64_t hash)
{
    if (estimator->ghost)
        frequency_ghost_prefetch(estimator->ghost, hash);
}

void estimator_set_time(struct estimator *estimator, unsigned shard, uint32_t now)
{
    if (now <= estimator->shards[shard].seconds)
        return;

    estimator->shards[shard].seconds = now;
    if (estimator->shadow)
        shadow_cache_set_time(estimator->shadow, now);
}

static double benefit_ratio_of(const struct estimator *estimator, const struct candidate *candidate,
                               unsigned class_id)
{
    const struct hit_density_model *model = &estimator->model;
    const struct published *published = &estimator->published;
    double ttl_ticks = candidate->seconds_left * RELAXED_LOAD(published->ticks_per_second);
    double cycle_ticks = RELAXED_LOAD(published->cycle_ticks);
    double density = RELAXED_LOAD(model->cycle_densities[class_id]);
    double cost = RELAXED_LOAD(published->threshold);
    uint64_t noise = hash_mix(candidate->hash + RELAXED_LOAD(published->jitter_seed));

    /* An object that expires within the cycle has less time for hits. It also costs less space,
     * because its TTL bucket is freed early. */
    if (candidate->seconds_left && ttl_ticks < cycle_ticks) {
        double wear_cost = RELAXED_LOAD(published->wear_cost);

        density = hit_density_within(model, class_id, ttl_ticks);
        cost = wear_cost + (cost - wear_cost) * ttl_ticks / cycle_ticks;
    }

    density *= hit_density_size_factor(model, class_id, size_bin_of(candidate->bytes));
    density *= 1 + JITTER * ((double)(noise & 255) / 127.5 - 1);
    return density / (cost * (estimator->counts_bytes ? 1 : (double)MAX(candidate->bytes, 1)));
}

static struct key_history history_of(const struct estimator *estimator,
                                     const struct candidate *candidate)
{
    return estimator->ghost
               ? frequency_ghost_read(estimator->ghost, candidate->hash)
               : (struct key_history){.count = candidate->is_ghost_hit, .was_missed = true};
}

/* Reduces a count by about a third for each doubling of its age beyond half a log cycle. */
static unsigned decayed_count(struct key_history history)
{
    static const uint8_t sixteenths[KEY_HISTORY_AGES - FIRST_DECAYING_AGE] = {11, 7, 5, 3};

    return history.age < FIRST_DECAYING_AGE
               ? history.count
               : (history.count * sixteenths[history.age - FIRST_DECAYING_AGE] + 8) / 16;
}

struct estimate estimate_new_object(const struct estimator *estimator,
                                    const struct candidate *candidate)
{
    struct key_history history = history_of(estimator, candidate);
    unsigned class_id = class_of_new_object(history, candidate->hits);
    bool was_seen = RELAXED_LOAD(
        estimator->published.has_seen[group_of_class(class_id)][size_bin_of(candidate->bytes)]);
    double guess = history.count || candidate->hits ? 2 : 0.5;

    /* Hits in the DRAM tier come in bursts and say little about long-term popularity, so they are
     * not added to the key's count. */
    return (struct estimate){
        .benefit_ratio = RELAXED_LOAD(estimator->published.is_trained) && was_seen
                             ? benefit_ratio_of(estimator, candidate, class_id)
                             : guess,
        .class_id = class_id,
        .count = MAX(decayed_count(history) + history.was_missed, 1),
        .is_known = history.count > 0,
    };
}

struct estimate estimate_reinsertion(const struct estimator *estimator,
                                     const struct candidate *candidate)
{
    struct key_history history = history_of(estimator, candidate);
    unsigned class_id = class_of_reinsertion(history, candidate->hits);

    return (struct estimate){
        .benefit_ratio = RELAXED_LOAD(estimator->published.is_trained)
                             ? benefit_ratio_of(estimator, candidate, class_id)
                             : 0,
        .class_id = class_id,
        .count = candidate->hits ? decayed_count(history) + candidate->hits : 0,
    };
}

/* Updates the recent rates of ticks, seconds and decisions. Returns the ticks since the last
 * update. */
static double measure_rates(struct estimator *estimator, double decay_factor)
{
    double ticks = estimator->now - estimator->last_update.now;

    estimator->recent.ticks = estimator->recent.ticks * decay_factor + ticks;
    estimator->recent.seconds = estimator->recent.seconds * decay_factor +
                                (estimator->seconds - estimator->last_update.seconds);
    estimator->recent.decisions = estimator->recent.decisions * decay_factor +
                                  (double)(estimator->decisions - estimator->last_update.decisions);

    estimator->last_update.now = estimator->now;
    estimator->last_update.seconds = estimator->seconds;
    estimator->last_update.decisions = estimator->decisions;
    return ticks;
}

static void update(struct estimator *estimator)
{
    struct threshold *threshold = &estimator->threshold;

    /* Sums halve with each log cycle. With huge objects many cycles may pass between updates, so
     * one update never removes more than half. */
    double decay_factor =
        exp2(-MIN((estimator->now - estimator->last_update.now) / threshold->cycle_ticks, 1));
    double ticks = measure_rates(estimator, decay_factor);

    threshold_measure_cycle(threshold);
    double decisions_per_cycle =
        estimator->recent.decisions / estimator->recent.ticks * threshold->cycle_ticks;
    reuse_sampler_update(
        estimator->sampler,
        (uint32_t)MIN(4 * (threshold->cycle_ticks + TICKS_PER_CAPACITY), OLDEST_AGE),
        estimator->slots / decisions_per_cycle);
    hit_density_update(&estimator->model, ticks, threshold->cycle_ticks);

    struct shadow_stats stats = {0};
    if (estimator->shadow)
        stats = shadow_cache_update(estimator->shadow, threshold_mean_bytes(threshold));
    threshold_update(threshold, &estimator->model,
                     estimator->has_free_space ? (struct shadow_stats){0} : stats, decay_factor);
    publish(estimator);
}

static bool is_update_due(const struct estimator *estimator)
{
    /* The first update does not wait for the clock, because sampling only begins with it. */
    return estimator->decisions - estimator->last_update.decisions >= LEAST_DECISIONS_PER_UPDATE &&
           (!estimator->last_update.decisions ||
            estimator->now - estimator->last_update.now >=
                MAX(estimator->threshold.cycle_ticks / UPDATES_PER_CYCLE, LEAST_UPDATE_TICKS));
}

/* The caller holds the lock. */
static void merge(struct estimator *estimator, struct shard *shard)
{
    bool has_new_objects = shard->traffic.new_objects > 0;

    estimator->seconds = MAX(estimator->seconds, shard->seconds);
    if (!estimator->last_update.seconds)
        estimator->last_update.seconds = estimator->seconds;
    estimator->decisions += shard->decisions;
    estimator->now += shard->ticks;
    shard->decisions = 0;
    shard->ticks = 0;
    reuse_sampler_set_time(estimator->sampler, (uint64_t)estimator->now);
    threshold_merge(&estimator->threshold, &shard->traffic);

    if (has_new_objects) {
        estimator->has_free_space = shard->has_free_space;
        if (is_update_due(estimator))
            update(estimator);
    }
}

static void end_batch_if_due(struct estimator *estimator, struct shard *shard)
{
    if (++shard->batch_decisions < BATCH_DECISIONS && shard->batch_ticks < 1)
        return;

    double cycle_ticks = RELAXED_LOAD(estimator->published.cycle_ticks);
    double sweep_ticks = MAX(cycle_ticks / SWEEPS_PER_CYCLE, LEAST_SWEEP_TICKS);
    if (estimator->ghost)
        frequency_ghost_age(estimator->ghost, shard->batch_ticks / sweep_ticks,
                            &shard->ghost_buckets_due);
    shard->batch_decisions = 0;
    shard->batch_ticks = 0;

    if (pthread_mutex_trylock(&estimator->lock) == 0) {
        merge(estimator, shard);
        pthread_mutex_unlock(&estimator->lock);
    }
}

/* Moves the clock forward by the bytes of a new object. */
static void advance(struct estimator *estimator, struct shard *shard, unsigned objects,
                    uint64_t bytes, bool is_written)
{
    double ticks = MIN((double)MAX(bytes, 1) * estimator->ticks_per_byte, TICKS_PER_CAPACITY);

    traffic_add_new_object(&shard->traffic, objects, bytes, shard->has_free_space, is_written);
    shard->ticks += ticks;
    shard->batch_ticks += ticks;
}

/* A measurement must begin before the key's next get, so it cannot wait for the batch. One that is
 * skipped because the lock is held does not bias the sample. */
static void sample(struct estimator *estimator, uint64_t hash, uint16_t label)
{
    if (reuse_sampler_wants(estimator->sampler, hash) &&
        pthread_mutex_trylock(&estimator->lock) == 0) {
        reuse_sampler_begin(estimator->sampler, hash, label);
        pthread_mutex_unlock(&estimator->lock);
    }
}

/* Only admission=auto and the write budget rank new objects, and both have a frequency ghost. */
static bool is_estimate_used(const struct estimator *estimator, unsigned class_id)
{
    return estimator->ghost || class_id >= NEW_OBJECT_CLASSES;
}

void estimator_record(struct estimator *estimator, unsigned shard,
                      const struct candidate *candidate, const struct estimate *estimate,
                      bool is_written)
{
    struct shard *own = &estimator->shards[shard];
    unsigned class_id = estimate->class_id;
    unsigned size_bin = size_bin_of(candidate->bytes);

    if (estimator->ghost && estimate->count)
        frequency_ghost_write(estimator->ghost, candidate->hash, estimate->count);

    /* The user forces a write from knowledge that the class does not show. The hits of a prefetch
     * must not teach the model that all unknown keys are read. */
    if (candidate->standing != STANDING_FORCED && is_estimate_used(estimator, class_id))
        sample(estimator, candidate->hash, hit_density_label(class_id, size_bin));

    if (class_id >= NEW_OBJECT_CLASSES) {
        traffic_add_reinsertion_candidate(&own->traffic, class_id, candidate->bytes, is_written);
    } else {
        _Atomic bool *has_seen = &estimator->published.has_seen[group_of_class(class_id)][size_bin];

        if (!RELAXED_LOAD(*has_seen))
            RELAXED_STORE(*has_seen, true);
        own->has_free_space = candidate->has_free_space;
        advance(estimator, own, 1, candidate->bytes, is_written);
    }
    own->decisions++;
    end_batch_if_due(estimator, own);
}

void estimator_record_remainder(struct estimator *estimator, unsigned shard, uint64_t bytes,
                                bool is_written)
{
    advance(estimator, &estimator->shards[shard], 0, bytes, is_written);
    end_batch_if_due(estimator, &estimator->shards[shard]);
}
