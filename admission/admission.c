#include "admission/admission.h"

#include <pthread.h>
#include <stdlib.h>
#include <strings.h>

#include "admission/ghost.h"
#include "admission/learned/estimator.h"
#include "admission/throttle.h"
#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"
#include "base/name_match.h"
#include "base/units.h"

struct admission {
    struct admission_rule rule;
    struct ghost *ghost; /* for ADMIT_GHOST only */

    /* NULL unless the rule, the eviction policy or the write budget needs estimates. */
    struct estimator *estimator;
    struct throttle throttle; /* unused without a write budget */
    uint64_t draws;
    pthread_mutex_t lock; /* serializes the shards */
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

size_t admission_bytes(const struct admission_config *config)
{
    return sizeof(struct admission) +
           (config->rule.kind == ADMIT_GHOST ? ghost_bytes(config->objects) : 0) +
           (has_estimator(config) ? estimator_bytes(config) : 0);
}

struct admission *admission_new(const struct admission_config *config)
{
    struct admission *admission = calloc(1, sizeof *admission);
    if (!admission)
        return NULL;

    struct admission_config largest = *config;
    largest.objects = MAX(config->objects, config->max_objects);
    config = &largest;
    pthread_mutex_init(&admission->lock, NULL);
    admission->rule = config->rule;
    admission->throttle.bytes_per_second = (double)config->write_budget;
    if ((config->rule.kind == ADMIT_GHOST &&
         !(admission->ghost = ghost_new(config->objects, config->capacity_bytes))) ||
        (has_estimator(config) && !(admission->estimator = estimator_new(config)))) {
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
    estimator_free(admission->estimator);
    free(admission);
}

/* The tables are created at their largest size. */
void admission_resize(struct admission *admission, uint64_t objects)
{
    (void)admission;
    (void)objects;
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

static bool has_budget(const struct admission *admission)
{
    return admission->throttle.bytes_per_second > 0;
}

void admission_set_time(struct admission *admission, unsigned shard, uint32_t now,
                        uint64_t written_bytes)
{
    (void)shard;
    pthread_mutex_lock(&admission->lock);
    if (has_budget(admission))
        throttle_set_time(&admission->throttle, now, written_bytes);
    if (admission->estimator)
        estimator_set_time(admission->estimator, now);
    pthread_mutex_unlock(&admission->lock);
}

/* Reports whether the object would get less than a quarter of a hit before it expires, at the rate
 * at which it was hit in DRAM. An object with no hits is counted as having one. */
static bool expires_unused(const struct candidate *candidate)
{
    uint64_t hits = candidate->hits ? candidate->hits : 1;
    return candidate->seconds_left &&
           4 * hits * candidate->seconds_left < candidate->seconds_waited;
}

static bool draw(struct admission *admission)
{
    return (double)(hash_mix(++admission->draws) >> 11) * 0x1p-53 < admission->rule.probability;
}

static bool passes_rule(struct admission *admission, const struct candidate *candidate,
                        double benefit_ratio)
{
    switch (admission->rule.kind) {
    case ADMIT_AUTO:
        return benefit_ratio > 1;
    case ADMIT_GHOST:
        return candidate->hits || candidate->is_ghost_hit;
    case ADMIT_RANDOM:
        return draw(admission);
    default:
        return true;
    }
}

static enum admission_decision decide(struct admission *admission,
                                      const struct candidate *candidate, double benefit_ratio)
{
    bool is_filtered = !candidate->has_free_space && candidate->standing == STANDING_NONE;

    if (is_filtered && expires_unused(candidate))
        return DECISION_SHORT_LIVED;
    if (is_filtered && !passes_rule(admission, candidate, benefit_ratio))
        return DECISION_REJECT;
    if (!has_budget(admission))
        return DECISION_ADMIT;

    throttle_add_demand(&admission->throttle, candidate->bytes, benefit_ratio);
    if (candidate->standing != STANDING_FORCED &&
        !throttle_allows(&admission->throttle, candidate->hash, benefit_ratio))
        return DECISION_OVER_BUDGET;
    throttle_spend(&admission->throttle, candidate->bytes);
    return DECISION_ADMIT;
}

enum admission_decision admission_decide(struct admission *admission, unsigned shard,
                                         struct candidate *candidate)
{
    (void)shard;
    pthread_mutex_lock(&admission->lock);
    struct estimate estimate = {0};

    if (admission->estimator)
        estimate = estimate_new_object(admission->estimator, candidate);

    enum admission_decision decision = decide(admission, candidate, estimate.benefit_ratio);
    if (admission->estimator)
        estimator_record(admission->estimator, candidate, &estimate, decision == DECISION_ADMIT);
    if (admission->ghost && (decision == DECISION_REJECT || decision == DECISION_OVER_BUDGET))
        ghost_remember(admission->ghost, candidate->hash, candidate->bytes);
    candidate->is_ghost_hit |= estimate.is_known;
    pthread_mutex_unlock(&admission->lock);
    return decision;
}

void admission_on_remainder(struct admission *admission, unsigned shard, uint64_t bytes,
                            enum admission_decision decision)
{
    (void)shard;
    pthread_mutex_lock(&admission->lock);
    if (admission->estimator)
        estimator_record_remainder(admission->estimator, bytes, decision == DECISION_ADMIT);
    if (admission->ghost && decision != DECISION_ADMIT)
        ghost_age(admission->ghost, bytes);
    if (decision == DECISION_ADMIT)
        throttle_spend(&admission->throttle, bytes);
    pthread_mutex_unlock(&admission->lock);
}

bool admission_budget_allows(struct admission *admission, unsigned shard,
                             const struct candidate *candidate)
{
    (void)shard;
    pthread_mutex_lock(&admission->lock);
    bool answer =
        !has_budget(admission) ||
        throttle_allows(&admission->throttle, candidate->hash,
                        estimate_reinsertion(admission->estimator, candidate).benefit_ratio);
    pthread_mutex_unlock(&admission->lock);
    return answer;
}

bool admission_should_reinsert(struct admission *admission, unsigned shard,
                               const struct candidate *candidate)
{
    (void)shard;
    pthread_mutex_lock(&admission->lock);
    bool answer = admission->estimator &&
                  estimate_reinsertion(admission->estimator, candidate).benefit_ratio > 1;
    pthread_mutex_unlock(&admission->lock);
    return answer;
}

void admission_on_reclaim(struct admission *admission, unsigned shard,
                          const struct candidate *candidate, bool is_reinserted)
{
    if (!admission->estimator)
        return;

    (void)shard;
    pthread_mutex_lock(&admission->lock);
    struct estimate estimate = estimate_reinsertion(admission->estimator, candidate);
    estimator_record(admission->estimator, candidate, &estimate, is_reinserted);
    if (has_budget(admission) && (is_reinserted || estimate.benefit_ratio > 1))
        throttle_add_demand(&admission->throttle, candidate->bytes, estimate.benefit_ratio);
    if (is_reinserted)
        throttle_spend(&admission->throttle, candidate->bytes);
    pthread_mutex_unlock(&admission->lock);
}
