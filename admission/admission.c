#include "admission/admission.h"

#include <stdlib.h>
#include <strings.h>

#include "admission/ghost.h"
#include "admission/learned/estimator.h"
#include "admission/throttle.h"
#include "base/error.h"
#include "base/hash.h"
#include "base/names.h"
#include "base/units.h"

struct admission {
    struct admission_rule rule;
    struct ghost *ghost;         /* for ADMIT_GHOST only */
    struct appraiser *appraiser; /* if anything depends on what writes are worth */
    struct throttle throttle;    /* if it has a rate */
    uint64_t draws;
};

int admission_parse(const char *text, struct admission_rule *rule)
{
    static const char random_prefix[] = "random:";
    double probability = 0;

    if (names_equal(text, "auto")) {
        *rule = (struct admission_rule){.kind = ADMIT_AUTO};
    } else if (names_equal(text, "ghost")) {
        *rule = (struct admission_rule){.kind = ADMIT_GHOST};
    } else if (names_equal(text, "all")) {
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

static bool has_appraiser(const struct admission_config *config)
{
    return config->rule.kind == ADMIT_AUTO || config->judges_carrying || config->write_budget;
}

size_t admission_bytes(const struct admission_config *config)
{
    return sizeof(struct admission) +
           (config->rule.kind == ADMIT_GHOST ? ghost_bytes(config->objects) : 0) +
           (has_appraiser(config) ? appraiser_bytes(config) : 0);
}

struct admission *admission_new(const struct admission_config *config)
{
    struct admission *admission = calloc(1, sizeof *admission);
    if (!admission)
        return NULL;

    admission->rule = config->rule;
    admission->throttle.bytes_per_second = (double)config->write_budget;
    if ((config->rule.kind == ADMIT_GHOST &&
         !(admission->ghost = ghost_new(config->objects, config->capacity_bytes))) ||
        (has_appraiser(config) && !(admission->appraiser = appraiser_new(config)))) {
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
    appraiser_free(admission->appraiser);
    free(admission);
}

void admission_note_get(struct admission *admission, uint64_t hash)
{
    if (admission->appraiser)
        appraiser_note_get(admission->appraiser, hash);
}

void admission_note_miss(struct admission *admission, uint64_t hash)
{
    if (admission->appraiser)
        appraiser_note_miss(admission->appraiser, hash);
}

void admission_note_set(struct admission *admission, uint64_t hash, uint64_t bytes,
                        uint32_t ttl_seconds)
{
    if (admission->appraiser)
        appraiser_note_set(admission->appraiser, hash, bytes, ttl_seconds);
}

void admission_note_delete(struct admission *admission, uint64_t hash)
{
    if (admission->appraiser)
        appraiser_note_delete(admission->appraiser, hash);
}

bool admission_recalls(struct admission *admission, uint64_t hash)
{
    return admission->ghost && ghost_take(admission->ghost, hash);
}

void admission_prefetch(const struct admission *admission, uint64_t hash)
{
    if (admission->appraiser)
        appraiser_prefetch(admission->appraiser, hash);
}

static bool has_budget(const struct admission *admission)
{
    return admission->throttle.bytes_per_second > 0;
}

void admission_note_time(struct admission *admission, uint32_t now, uint64_t written_bytes)
{
    if (has_budget(admission))
        throttle_note_time(&admission->throttle, now, written_bytes);
    if (admission->appraiser)
        appraiser_note_time(admission->appraiser, now);
}

/* At the rate of hits that DRAM saw, it would earn less than a quarter of one before it expires. */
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
                        double worth)
{
    switch (admission->rule.kind) {
    case ADMIT_AUTO:
        return worth > 1;
    case ADMIT_GHOST:
        return candidate->hits || candidate->is_recalled;
    case ADMIT_RANDOM:
        return draw(admission);
    default:
        return true;
    }
}

static enum verdict decide(struct admission *admission, const struct candidate *candidate,
                           double worth)
{
    if (!candidate->has_room && expires_unused(candidate))
        return VERDICT_SHORT_LIVED;
    if (!candidate->has_room && !passes_rule(admission, candidate, worth))
        return VERDICT_REJECT;
    if (!has_budget(admission))
        return VERDICT_ADMIT;

    throttle_note_wish(&admission->throttle, candidate->bytes, worth);
    if (!throttle_allows(&admission->throttle, candidate->hash, worth))
        return VERDICT_OVER_BUDGET;
    throttle_spend(&admission->throttle, candidate->bytes);
    return VERDICT_ADMIT;
}

enum verdict admission_judge(struct admission *admission, struct candidate *candidate)
{
    struct appraisal appraisal = {0};

    if (admission->appraiser)
        appraisal = appraise_newcomer(admission->appraiser, candidate);

    enum verdict verdict = decide(admission, candidate, appraisal.worth);
    if (admission->appraiser)
        appraiser_record(admission->appraiser, candidate, &appraisal, verdict == VERDICT_ADMIT);
    if (admission->ghost && (verdict == VERDICT_REJECT || verdict == VERDICT_OVER_BUDGET))
        ghost_remember(admission->ghost, candidate->hash, candidate->bytes);
    candidate->is_recalled |= appraisal.is_known;
    return verdict;
}

void admission_note_rest(struct admission *admission, uint64_t bytes, enum verdict verdict)
{
    if (admission->appraiser)
        appraiser_record_rest(admission->appraiser, bytes, verdict == VERDICT_ADMIT);
    if (admission->ghost && verdict != VERDICT_ADMIT)
        ghost_age(admission->ghost, bytes);
    if (verdict == VERDICT_ADMIT)
        throttle_spend(&admission->throttle, bytes);
}

bool admission_affords_write(const struct admission *admission, const struct candidate *candidate)
{
    return !has_budget(admission) ||
           throttle_allows(&admission->throttle, candidate->hash,
                           appraise_survivor(admission->appraiser, candidate).worth);
}

bool admission_earns_write(const struct admission *admission, const struct candidate *candidate)
{
    return admission->appraiser && appraise_survivor(admission->appraiser, candidate).worth > 1;
}

void admission_note_eviction(struct admission *admission, const struct candidate *candidate,
                             bool is_carried)
{
    if (!admission->appraiser)
        return;

    struct appraisal appraisal = appraise_survivor(admission->appraiser, candidate);
    appraiser_record(admission->appraiser, candidate, &appraisal, is_carried);
    if (has_budget(admission) && (is_carried || appraisal.worth > 1))
        throttle_note_wish(&admission->throttle, candidate->bytes, appraisal.worth);
    if (is_carried)
        throttle_spend(&admission->throttle, candidate->bytes);
}
