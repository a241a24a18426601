/* LHD on a log: segments leave in FIFO order, and the objects with the highest hit density are
 * carried.
 *
 *   note: | tick of the last reference, 27 | class, 4 | 1 | */
#include "base/hash.h"
#include "eviction/lhd_model.h"
#include "eviction/quantile_filter.h"

enum {
    TICK_SHIFT = 5,
    TICKS_PER_LESSON = POLICY_TICKS_PER_TURN / 4,
    EXPLORER_TICKS = DENSITY_EXPLORER_TURNS * POLICY_TICKS_PER_TURN,
};

struct lhd {
    struct hit_density model;
    struct cutoff cutoff;
    uint32_t last_lesson;
    uint64_t explorer_credit;  /* bytes, times DENSITY_EXPLORER_SHARE */
    uint64_t admitted_objects; /* these two are halved at each lesson */
    uint64_t admitted_bytes;
    float bar; /* the rank that is worth a write */
};

static uint32_t note_for(struct policy *policy, unsigned class)
{
    return policy_ticks(policy) << TICK_SHIFT | class << 1 | 1;
}

static unsigned class_of(uint32_t note)
{
    return note >> 1 & (DENSITY_CLASSES - 1);
}

static uint32_t age_of(struct policy *policy, uint32_t note)
{
    return (policy_ticks(policy) - (note >> TICK_SHIFT)) & UINT32_MAX >> TICK_SHIFT;
}

static int start(struct policy *policy)
{
    struct lhd *lhd = policy->state;

    hit_density_init(&lhd->model);
    return 0;
}

static uint32_t hit(struct policy *policy, const struct policy_object *object)
{
    struct lhd *lhd = policy->state;
    uint32_t age = object->note ? age_of(policy, object->note) : 0;

    /* Nothing is judged so young, so the hottest objects need not contend for the model. */
    if (!age)
        return class_of(object->note) ? object->note : note_for(policy, density_class_after(0));

    hit_density_note_hit(&lhd->model, class_of(object->note), age);
    return note_for(policy, density_class_after(age));
}

static uint32_t written(struct policy *policy, const struct policy_object *object, bool is_carried)
{
    struct lhd *lhd = policy->state;

    lhd->admitted_objects += !is_carried;
    lhd->admitted_bytes += is_carried ? 0 : object->bytes;
    return object->note ? object->note : note_for(policy, DENSITY_NEVER_HIT);
}

static void begin(struct policy *policy, const struct policy_segment *victim)
{
    struct lhd *lhd = policy->state;

    if (policy_ticks(policy) - lhd->last_lesson >= TICKS_PER_LESSON) {
        lhd->last_lesson = policy_ticks(policy);
        lhd->admitted_objects /= 2;
        lhd->admitted_bytes /= 2;
        hit_density_learn(&lhd->model);
    }

    /* What is carried takes its room from new objects, on average halfway through their turn. */
    float displaced = hit_density_of(&lhd->model, DENSITY_NEVER_HIT, POLICY_TICKS_PER_TURN / 2);
    lhd->bar = policy_worth(policy, displaced,
                            (uint32_t)(lhd->admitted_bytes / MAX(lhd->admitted_objects, 1)) + 1);
    cutoff_begin(&lhd->cutoff, policy, victim, cutoff_affordable_share(policy));
}

/* Without them, the model could never learn of hits beyond the age at which it evicts. */
static bool explores(struct policy *policy, const struct policy_object *object)
{
    struct lhd *lhd = policy->state;
    uint64_t cost = (uint64_t)object->bytes * DENSITY_EXPLORER_SHARE;

    if (hash_mix(object->hash + object->note) % DENSITY_EXPLORER_ODDS ||
        age_of(policy, object->note) > EXPLORER_TICKS || cost > lhd->explorer_credit)
        return false;

    lhd->explorer_credit -= cost;
    return true;
}

static bool carries(struct policy *policy, struct policy_object *object)
{
    struct lhd *lhd = policy->state;
    float density =
        hit_density_of(&lhd->model, class_of(object->note), age_of(policy, object->note));
    float rank = object->note ? policy_worth(policy, density, object->bytes) : 0;

    lhd->explorer_credit += object->bytes;
    return cutoff_passes(&lhd->cutoff, rank > lhd->bar ? rank : 0, object->bytes) ||
           (object->note && explores(policy, object));
}

static void evicted(struct policy *policy, const struct policy_object *object)
{
    struct lhd *lhd = policy->state;

    if (object->note)
        hit_density_note_eviction(&lhd->model, class_of(object->note),
                                  age_of(policy, object->note));
}

const struct policy_type lhd_policy = {
    .name = "lhd",
    .note_bytes = 4,
    .state_bytes = sizeof(struct lhd),
    .open = start,
    .hit = hit,
    .written = written,
    .begin = begin,
    .carries = carries,
    .evicted = evicted,
};
