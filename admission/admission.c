#include "admission/admission.h"

#include <stdlib.h>
#include <strings.h>

#include "admission/ghost.h"
#include "base/error.h"
#include "base/hash.h"
#include "base/names.h"
#include "base/units.h"

struct admission {
    struct admission_rule rule;
    struct ghost *ghost; /* for ADMIT_AUTO and ADMIT_GHOST */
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

static bool has_ghost(const struct admission_config *config)
{
    return config->rule.kind == ADMIT_AUTO || config->rule.kind == ADMIT_GHOST;
}

size_t admission_bytes(const struct admission_config *config)
{
    return has_ghost(config) ? ghost_bytes(config->objects) : 0;
}

struct admission *admission_new(const struct admission_config *config)
{
    struct admission *admission = calloc(1, sizeof *admission);
    if (!admission)
        return NULL;

    admission->rule = config->rule;
    if (has_ghost(config)) {
        admission->ghost = ghost_new(config->objects, config->capacity_bytes);
        if (!admission->ghost) {
            free(admission);
            return NULL;
        }
    }
    return admission;
}

void admission_free(struct admission *admission)
{
    if (admission)
        ghost_free(admission->ghost);
    free(admission);
}

void admission_note_get(struct admission *admission, uint64_t hash)
{
    (void)admission, (void)hash;
}

void admission_note_change(struct admission *admission, uint64_t hash)
{
    (void)admission, (void)hash;
}

bool admission_recalls(struct admission *admission, uint64_t hash)
{
    return admission->ghost && ghost_take(admission->ghost, hash);
}

void admission_prefetch(const struct admission *admission, uint64_t hash)
{
    (void)admission, (void)hash;
}

void admission_note_time(struct admission *admission, uint32_t now, uint64_t written_bytes)
{
    (void)admission, (void)now, (void)written_bytes;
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

enum verdict admission_judge(struct admission *admission, struct candidate *candidate)
{
    if (candidate->has_room || candidate->is_recalled)
        return VERDICT_ADMIT;
    if (expires_unused(candidate))
        return VERDICT_SHORT_LIVED;
    if (!admission->ghost)
        return admission->rule.kind == ADMIT_ALL || draw(admission) ? VERDICT_ADMIT
                                                                    : VERDICT_REJECT;
    if (candidate->hits)
        return VERDICT_ADMIT;

    ghost_remember(admission->ghost, candidate->hash, candidate->bytes);
    return VERDICT_REJECT;
}

void admission_note_rest(struct admission *admission, uint64_t bytes, enum verdict verdict)
{
    if (admission->ghost && verdict == VERDICT_REJECT)
        ghost_age(admission->ghost, bytes);
}

bool admission_affords_write(const struct admission *admission, const struct candidate *candidate)
{
    (void)admission, (void)candidate;
    return true;
}

bool admission_earns_write(const struct admission *admission, const struct candidate *candidate)
{
    (void)admission;
    return candidate->hits > 1;
}

void admission_note_eviction(struct admission *admission, const struct candidate *candidate,
                             bool is_carried)
{
    (void)admission, (void)candidate, (void)is_carried;
}
