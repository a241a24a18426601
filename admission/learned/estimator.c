/* Time is measured in ticks, which count the bytes of new objects, whether admitted or not. This
 * clock stops while nothing competes for space, and gets do not have to update it. */
#include "admission/learned/estimator.h"

#include <math.h>
#include <stdlib.h>

#include "admission/learned/threshold.h"
#include "base/bytes.h"
#include "base/hash.h"

/* The size of the reuse sampler. The shadow cache has half as many slots. */
enum { LEAST_SLOTS = 512, MOST_SLOTS = 16384, OBJECTS_PER_SLOT = 16 };

enum { UPDATES_PER_CYCLE = 32, LEAST_DECISIONS_PER_UPDATE = 128, WARMUP_DECISIONS = 512 };

/* The frequency ghost ages in step with the log cycle, so that its few age values cover the range
 * that matters for admission. */
enum { SWEEPS_PER_CYCLE = 12, LEAST_SWEEP_TICKS = TICKS_PER_CAPACITY / 4, FIRST_DECAYING_AGE = 3 };

/* Each estimate varies at random by up to this share, so that a class near the threshold is
 * admitted in part rather than all or nothing. */
#define JITTER 0.1

struct estimator {
    /* Constant after creation. `ghost` and `shadow` may be NULL. */
    struct reuse_sampler *sampler;
    struct frequency_ghost *ghost;
    struct shadow_cache *shadow;
    uint32_t slots;
    double ticks_per_byte;

    _Alignas(CACHE_LINE_BYTES) double now;
    uint32_t seconds;
    bool has_free_space;
    bool is_trained;
    uint64_t decisions;
    double ticks_per_second;

    /* The clocks at the last model update, and decayed sums of their progress before it. */
    struct {
        double now;
        uint32_t seconds;
        uint64_t decisions;
    } last_update;
    struct {
        double ticks;
        double seconds;
        double decisions;
    } recent;

    /* The model is not used for the first object of a group and size. */
    bool has_seen[CLASS_GROUPS][SIZE_BINS];
    struct threshold threshold;
    struct hit_density_model model;
};

static uint32_t slots_for(const struct admission_config *config)
{
    return (uint32_t)clamp(config->objects / OBJECTS_PER_SLOT, LEAST_SLOTS, MOST_SLOTS);
}

static bool has_frequency_ghost(const struct admission_config *config)
{
    return config->rule.kind == ADMIT_AUTO || config->write_budget;
}

static bool has_shadow_cache(const struct admission_config *config)
{
    return config->rule.kind == ADMIT_AUTO && config->on_flash;
}

size_t estimator_bytes(const struct admission_config *config)
{
    return sizeof(struct estimator) + reuse_sampler_bytes(slots_for(config)) +
           (has_frequency_ghost(config) ? frequency_ghost_bytes(config->objects) : 0) +
           (has_shadow_cache(config) ? shadow_cache_bytes(slots_for(config) / 2) : 0);
}

struct estimator *estimator_new(const struct admission_config *config)
{
    struct estimator *estimator = aligned_alloc(_Alignof(struct estimator), sizeof *estimator);
    if (!estimator)
        return NULL;

    memset(estimator, 0, sizeof *estimator);
    estimator->slots = slots_for(config);
    estimator->ticks_per_byte = TICKS_PER_CAPACITY / (double)MAX(config->capacity_bytes, 1);
    threshold_init(&estimator->threshold, config);

    estimator->sampler =
        reuse_sampler_new(estimator->slots, hit_density_on_interval, &estimator->model);
    estimator->ghost = has_frequency_ghost(config) ? frequency_ghost_new(config->objects) : NULL;
    estimator->shadow =
        has_shadow_cache(config) ? shadow_cache_new(config, estimator->slots / 2) : NULL;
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
    free(estimator);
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

void estimator_set_time(struct estimator *estimator, uint32_t now)
{
    estimator->seconds = MAX(now, estimator->seconds);
    if (!estimator->decisions)
        estimator->last_update.seconds = estimator->seconds;
    if (estimator->shadow)
        shadow_cache_set_time(estimator->shadow, estimator->seconds);
}

static double benefit_ratio_of(const struct estimator *estimator, const struct candidate *candidate,
                               unsigned class_id)
{
    const struct hit_density_model *model = &estimator->model;
    const struct threshold *threshold = &estimator->threshold;
    double ttl_ticks = candidate->seconds_left * estimator->ticks_per_second;
    double density = model->cycle_densities[class_id];
    double cost = threshold->value;
    uint64_t noise = hash_mix(candidate->hash + estimator->last_update.decisions);

    /* An object that expires within the cycle has less time for hits. It also costs less space,
     * because its TTL bucket is freed early. */
    if (candidate->seconds_left && ttl_ticks < threshold->cycle_ticks) {
        density = hit_density_within(model, class_id, ttl_ticks);
        cost = threshold->wear_cost +
               (cost - threshold->wear_cost) * ttl_ticks / threshold->cycle_ticks;
    }

    density *= hit_density_size_factor(model, class_id, size_bin_of(candidate->bytes));
    density *= 1 + JITTER * ((double)(noise & 255) / 127.5 - 1);
    return density / (cost * (threshold->counts_bytes ? 1 : (double)MAX(candidate->bytes, 1)));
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
    bool was_seen = estimator->has_seen[group_of_class(class_id)][size_bin_of(candidate->bytes)];
    double guess = history.count || candidate->hits ? 2 : 0.5;

    /* Hits in the DRAM FIFO come in bursts and say little about long-term popularity, so they are
     * not added to the key's count. */
    return (struct estimate){
        .benefit_ratio = estimator->is_trained && was_seen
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
        .benefit_ratio =
            estimator->is_trained ? benefit_ratio_of(estimator, candidate, class_id) : 0,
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
    estimator->ticks_per_second = estimator->recent.ticks / MAX(estimator->recent.seconds, 1e-3);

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
    estimator->is_trained = estimator->decisions >= WARMUP_DECISIONS;
}

/* Moves the clock forward by the bytes of a new object. */
static void advance(struct estimator *estimator, unsigned objects, uint64_t bytes, bool is_written)
{
    double ticks = (double)MAX(bytes, 1) * estimator->ticks_per_byte;
    double sweep_ticks =
        MAX(estimator->threshold.cycle_ticks / SWEEPS_PER_CYCLE, LEAST_SWEEP_TICKS);

    threshold_on_new_object(&estimator->threshold, objects, bytes, estimator->has_free_space,
                            is_written);
    estimator->now += MIN(ticks, TICKS_PER_CAPACITY);
    reuse_sampler_set_time(estimator->sampler, (uint64_t)estimator->now);
    if (estimator->ghost)
        frequency_ghost_age(estimator->ghost, ticks / sweep_ticks);
}

static bool is_update_due(const struct estimator *estimator)
{
    /* The first update does not wait for the clock, because sampling only begins with it. */
    return estimator->decisions - estimator->last_update.decisions >= LEAST_DECISIONS_PER_UPDATE &&
           (!estimator->last_update.decisions ||
            estimator->now - estimator->last_update.now >=
                estimator->threshold.cycle_ticks / UPDATES_PER_CYCLE);
}

void estimator_record(struct estimator *estimator, const struct candidate *candidate,
                      const struct estimate *estimate, bool is_written)
{
    if (estimator->ghost && estimate->count)
        frequency_ghost_write(estimator->ghost, candidate->hash, estimate->count);
    reuse_sampler_begin(estimator->sampler, candidate->hash,
                        hit_density_label(estimate->class_id, size_bin_of(candidate->bytes)));
    estimator->decisions++;

    if (estimate->class_id >= NEW_OBJECT_CLASSES) {
        threshold_on_reinsertion_candidate(&estimator->threshold, estimate->class_id,
                                           candidate->bytes, is_written);
        return;
    }

    estimator->has_seen[group_of_class(estimate->class_id)][size_bin_of(candidate->bytes)] = true;
    estimator->has_free_space = candidate->has_free_space;
    advance(estimator, 1, candidate->bytes, is_written);
    if (is_update_due(estimator))
        update(estimator);
}

void estimator_record_remainder(struct estimator *estimator, uint64_t bytes, bool is_written)
{
    advance(estimator, 0, bytes, is_written);
}
