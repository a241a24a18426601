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
    struct ghost *ghost; /* for ADMIT_GHOST only */
    uint64_t draws;
};

int admission_parse(const char *text, struct admission_rule *rule)
{
    static const char random_prefix[] = "random:";
    double probability = 0;

    if (names_equal(text, "auto") || names_equal(text, "ghost")) {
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

size_t admission_bytes(struct admission_rule rule, uint64_t capacity_objects)
{
    return rule.kind == ADMIT_GHOST ? ghost_bytes(capacity_objects) : 0;
}

struct admission *admission_new(struct admission_rule rule, uint64_t capacity_objects,
                                uint64_t capacity_bytes)
{
    struct admission *admission = calloc(1, sizeof *admission);
    if (!admission)
        return NULL;

    admission->rule = rule;
    if (rule.kind == ADMIT_GHOST) {
        admission->ghost = ghost_new(capacity_objects, capacity_bytes);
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

bool admission_recalls(struct admission *admission, uint64_t hash)
{
    return admission->ghost && ghost_take(admission->ghost, hash);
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

enum verdict admission_judge(struct admission *admission, const struct candidate *candidate)
{
    if (expires_unused(candidate))
        return VERDICT_SHORT_LIVED;
    if (admission->rule.kind == ADMIT_GHOST)
        return candidate->hits ? VERDICT_ADMIT : VERDICT_REJECT;
    return admission->rule.kind == ADMIT_ALL || draw(admission) ? VERDICT_ADMIT : VERDICT_REJECT;
}

void admission_rejected(struct admission *admission, uint64_t hash, uint64_t bytes)
{
    if (admission->ghost)
        ghost_remember(admission->ghost, hash, bytes);
}
