#include "admission/admission.h"

#include <pthread.h>
#include <stdlib.h>
#include <strings.h>

#include "admission/ghost.h"
#include "admission/learned/estimator.h"
#include "admission/relaxed.h"
#include "admission/throttle.h"
#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"
#include "base/name_match.h"
#include "base/units.h"

/* Under a write budget, an inherited object ranks at least as high as this benefit ratio. */
#define INHERITED_BENEFIT_RATIO 2.0

/* Saved state of another version is ignored. */
enum { STATE_VERSION = 1 };

/* A shard reports its progress through the first fill in steps of this fraction of it. */
enum { FILL_STEPS = 4096 };

struct shard {
    _Alignas(CACHE_LINE_BYTES) uint64_t draws;
    uint64_t filled_bytes; /* not yet added to the total */
    struct ghost_batch ghost_batch;
};

struct admission {
    struct admission_config config;
    struct ghost *ghost;       /* for ADMIT_GHOST only */
    struct throttle *throttle; /* NULL without a write budget */

    /* NULL unless the rule, the eviction policy or the write budget needs estimates. */
    struct estimator *estimator;

    /* Relaxed. Under `filters_always`, the bytes admitted until they reach the capacity. */
    _Atomic uint64_t filled_bytes;

    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t resize_lock; /* guards `objects`, and all growth */
    uint64_t objects;

    struct shard shards[];
};

int admission_parse(const char *text, struct admission_rule *rule)
{
    static const char random_prefix[] = "random:";
    double probability = 0;

    if (name_equals(text, "auto")) {
        *rule = (struct admission_rule){.kind = ADMIT_AUTO};
    } else if (name_equals(text, "ghost")) {
        *rule = (struct admission_rule){.kind = ADMIT_GHOST};
    } else if (name_equals(text, "all")) {
        *rule = (struct admission_rule){.kind = ADMIT_ALL};
    } else if (strncasecmp(text, random_prefix, sizeof random_prefix - 1) == 0) {
        if (parse_decimal(text + sizeof random_prefix - 1, &probability) < 0 || probability > 1)
            return fail(-EINVAL, "the probability must be from 0 to 1, as in random:0.2");
        *rule = (struct admission_rule){.kind = ADMIT_RANDOM, .probability = probability};
    } else {
        return fail(-EINVAL, "unknown rule (use auto, ghost, all or random:P)");
    }
    return 0;
}

static bool has_estimator(const struct admission_config *config)
{
    return config->rule.kind == ADMIT_AUTO || config->decides_reinsertion || config->write_budget;
}

static struct admission_config with_defaults(struct admission_config config)
{
    config.shards = MAX(config.shards, 1);
    config.max_objects = MAX(config.max_objects, config.objects);
    return config;
}

static size_t struct_bytes(const struct admission_config *config)
{
    return sizeof(struct admission) + config->shards * sizeof(struct shard);
}

size_t admission_bytes(const struct admission_config *config)
{
    struct admission_config full = with_defaults(*config);

    return struct_bytes(&full) + (full.rule.kind == ADMIT_GHOST ? ghost_bytes(full.objects) : 0) +
           (full.write_budget ? throttle_bytes(full.shards) : 0) +
           (has_estimator(&full) ? estimator_bytes(&full) : 0);
}

static bool create_parts(struct admission *admission, const struct admission_config *config)
{
    if (config->rule.kind == ADMIT_GHOST &&
        !(admission->ghost =
              ghost_new(config->objects, config->max_objects, config->capacity_bytes)))
        return false;
    if (config->write_budget &&
        !(admission->throttle = throttle_new(config->write_budget, config->shards)))
        return false;
    return !has_estimator(config) || (admission->estimator = estimator_new(config));
}

struct admission *admission_new(const struct admission_config *config)
{
    struct admission_config full = with_defaults(*config);
    struct admission *admission = aligned_alloc(_Alignof(struct admission), struct_bytes(&full));
    if (!admission)
        return NULL;

    *admission = (struct admission){.config = full, .objects = full.objects};
    pthread_mutex_init(&admission->resize_lock, NULL);
    for (uint64_t shard = 0; shard < full.shards; shard++)
        admission->shards[shard] = (struct shard){.draws = shard << 48};
    if (!create_parts(admission, &full)) {
        admission_free(admission);
        return NULL;
    }
    return admission;
}

void admission_free(struct admission *admission)
{
    if (!admission)
        return;
    ghost_free(admission->ghost);
    throttle_free(admission->throttle);
    estimator_free(admission->estimator);
    pthread_mutex_destroy(&admission->resize_lock);
    free(admission);
}

void admission_resize(struct admission *admission, uint64_t objects)
{
    objects = MIN(objects, admission->config.max_objects);

    pthread_mutex_lock(&admission->resize_lock);
    if (objects > admission->objects) {
        admission->objects = objects;
        if (admission->ghost)
            ghost_grow(admission->ghost, objects);
        if (admission->estimator)
            estimator_grow(admission->estimator, objects);
    }
    pthread_mutex_unlock(&admission->resize_lock);
}

/* Hashes the settings under which saved state has the same meaning. */
static uint64_t hash_settings(const struct admission_config *config)
{
    uint64_t settings[] = {STATE_VERSION,
                           config->rule.kind,
                           config->max_objects,
                           config->capacity_bytes,
                           config->write_budget,
                           config->on_flash,
                           config->counts_bytes,
                           config->filters_always,
                           config->decides_reinsertion,
                           (uint64_t)(config->rule.probability * 0x1p53)};

    return hash_public(settings, sizeof settings);
}

uint64_t admission_transfer(struct admission *admission, const struct state_stream *stream)
{
    uint64_t settings = hash_settings(&admission->config);
    struct {
        uint64_t settings;
        uint64_t objects;
        uint64_t filled_bytes;
    } header = {settings, admission->objects, RELAXED_LOAD(admission->filled_bytes)};

    if (!state_transfer(stream, &header, sizeof header) || header.settings != settings)
        return 0;

    admission_resize(admission, header.objects);
    RELAXED_STORE(admission->filled_bytes, header.filled_bytes);
    if ((!admission->estimator || estimator_transfer(admission->estimator, stream)) &&
        admission->ghost)
        ghost_transfer(admission->ghost, stream);
    return admission->objects;
}

void admission_on_clear(struct admission *admission)
{
    RELAXED_STORE(admission->filled_bytes, 0);
}

void admission_on_get(struct admission *admission, uint64_t hash)
{
    if (admission->estimator)
        estimator_on_get(admission->estimator, hash);
}

void admission_on_miss(struct admission *admission, uint64_t hash)
{
    if (admission->estimator)
        estimator_on_miss(admission->estimator, hash);
}

void admission_on_set(struct admission *admission, uint64_t hash, uint64_t bytes,
                      uint32_t ttl_seconds)
{
    if (admission->estimator)
        estimator_on_set(admission->estimator, hash, bytes, ttl_seconds);
}

void admission_on_delete(struct admission *admission, uint64_t hash)
{
    if (admission->estimator)
        estimator_on_delete(admission->estimator, hash);
}

bool admission_take_ghost_hit(struct admission *admission, uint64_t hash)
{
    return admission->ghost && ghost_take(admission->ghost, hash);
}

void admission_prefetch(const struct admission *admission, uint64_t hash)
{
    if (admission->estimator)
        estimator_prefetch(admission->estimator, hash);
}

void admission_set_time(struct admission *admission, unsigned shard, uint32_t now,
                        uint64_t written_bytes)
{
    if (admission->throttle)
        throttle_set_time(admission->throttle, shard, now, written_bytes);
    if (admission->estimator)
        estimator_set_time(admission->estimator, shard, now);
}

/* Reports whether the object would get less than a quarter of a hit before it expires, at the rate
 * at which it was hit in DRAM. An object with no hits is counted as having one. */
static bool expires_unused(const struct candidate *candidate)
{
    uint64_t hits = candidate->hits ? candidate->hits : 1;
    return candidate->seconds_left &&
           4 * hits * candidate->seconds_left < candidate->seconds_waited;
}

static bool draw(struct shard *shard, double probability)
{
    return (double)(hash_mix(++shard->draws) >> 11) * 0x1p-53 < probability;
}

static bool passes_rule(struct admission *admission, unsigned shard,
                        const struct candidate *candidate, double benefit_ratio)
{
    switch (admission->config.rule.kind) {
    case ADMIT_AUTO:
        return benefit_ratio > 1;
    case ADMIT_GHOST:
        return candidate->hits || candidate->is_ghost_hit;
    case ADMIT_RANDOM:
        return draw(&admission->shards[shard], admission->config.rule.probability);
    default:
        return true;
    }
}

/* Charges a new object to the budget, unless the budget refuses it. */
static bool charge(struct throttle *throttle, unsigned shard, const struct candidate *candidate,
                   double benefit_ratio)
{
    if (candidate->standing != STANDING_FORCED) {
        if (candidate->standing == STANDING_INHERITED)
            benefit_ratio = MAX(benefit_ratio, INHERITED_BENEFIT_RATIO);
        throttle_add_demand(throttle, shard, candidate->bytes, benefit_ratio);
        if (!throttle_allows(throttle, shard, candidate->hash, benefit_ratio))
            return false;
    }
    throttle_spend(throttle, shard, candidate->bytes);
    return true;
}

static enum admission_decision decide(struct admission *admission, unsigned shard,
                                      const struct candidate *candidate, double benefit_ratio)
{
    bool is_filtered = !candidate->has_free_space && candidate->standing == STANDING_NONE;

    if (is_filtered && expires_unused(candidate))
        return DECISION_SHORT_LIVED;
    if (is_filtered && !passes_rule(admission, shard, candidate, benefit_ratio))
        return DECISION_REJECT;
    if (admission->throttle && !charge(admission->throttle, shard, candidate, benefit_ratio))
        return DECISION_OVER_BUDGET;
    return DECISION_ADMIT;
}

static bool has_filled(const struct admission *admission)
{
    return RELAXED_LOAD(admission->filled_bytes) >= admission->config.capacity_bytes;
}

bool admission_filters_free_space(const struct admission *admission)
{
    return admission->config.filters_always && has_filled(admission);
}

static void advance_fill(struct admission *admission, struct shard *shard, uint64_t bytes)
{
    if (!admission->config.filters_always || has_filled(admission))
        return;

    shard->filled_bytes += bytes;
    if (shard->filled_bytes >= admission->config.capacity_bytes / FILL_STEPS) {
        RELAXED_ADD(admission->filled_bytes, shard->filled_bytes);
        shard->filled_bytes = 0;
    }
}

enum admission_decision admission_decide(struct admission *admission, unsigned shard,
                                         struct candidate *candidate)
{
    struct estimate estimate = {0};

    if (admission_filters_free_space(admission))
        candidate->has_free_space = false;
    if (admission->estimator)
        estimate = estimate_new_object(admission->estimator, candidate);

    enum admission_decision decision = decide(admission, shard, candidate, estimate.benefit_ratio);
    if (admission->estimator)
        estimator_record(admission->estimator, shard, candidate, &estimate,
                         decision == DECISION_ADMIT);
    if (admission->ghost && (decision == DECISION_REJECT || decision == DECISION_OVER_BUDGET))
        ghost_remember(admission->ghost, &admission->shards[shard].ghost_batch, candidate->hash,
                       candidate->bytes);
    if (decision == DECISION_ADMIT)
        advance_fill(admission, &admission->shards[shard], candidate->bytes);
    candidate->is_ghost_hit |= estimate.is_known;
    return decision;
}

void admission_on_remainder(struct admission *admission, unsigned shard, uint64_t bytes,
                            enum admission_decision decision)
{
    if (admission->estimator)
        estimator_record_remainder(admission->estimator, shard, bytes, decision == DECISION_ADMIT);
    if (admission->ghost && decision != DECISION_ADMIT)
        ghost_age(admission->ghost, &admission->shards[shard].ghost_batch, bytes);
    if (decision != DECISION_ADMIT)
        return;

    advance_fill(admission, &admission->shards[shard], bytes);
    if (admission->throttle)
        throttle_spend(admission->throttle, shard, bytes);
}

bool admission_budget_allows(struct admission *admission, unsigned shard,
                             const struct candidate *candidate)
{
    return !admission->throttle ||
           throttle_allows(admission->throttle, shard, candidate->hash,
                           estimate_reinsertion(admission->estimator, candidate).benefit_ratio);
}

bool admission_should_reinsert(struct admission *admission, unsigned shard,
                               const struct candidate *candidate)
{
    (void)shard; /* all shards read the same model */
    return admission->estimator &&
           estimate_reinsertion(admission->estimator, candidate).benefit_ratio > 1;
}

void admission_on_reclaim(struct admission *admission, unsigned shard,
                          const struct candidate *candidate, bool is_reinserted)
{
    if (!admission->estimator)
        return;

    struct estimate estimate = estimate_reinsertion(admission->estimator, candidate);
    estimator_record(admission->estimator, shard, candidate, &estimate, is_reinserted);
    if (admission->throttle && (is_reinserted || estimate.benefit_ratio > 1))
        throttle_add_demand(admission->throttle, shard, candidate->bytes, estimate.benefit_ratio);
    if (admission->throttle && is_reinserted)
        throttle_spend(admission->throttle, shard, candidate->bytes);
}
