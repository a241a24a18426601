/* GL-Cache. Boosted trees predict each segment's utility. The least useful segment is merged with
 * four neighbours, keeping the fifth of their bytes that ranks highest by 1 / (size * age).
 *
 * Time is divided into windows of an eighth of a log cycle. A training example is a segment's
 * features at the start of a window, and its utility during it. Segments are equal in size, so
 * utility is not divided by size. A segment that is reclaimed within a window gives no example, so
 * the paper's ghost entries are not needed. The model is refitted once a cycle instead of once a
 * day. Until the first model exists, segments are merged from old to new, as in merge.c.
 *
 *   meta: | tick of the last reference, 15 | whether it was hit in this segment, 1 |
 */
#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "eviction/hand.h"
#include "eviction/quantile_filter.h"
#include "eviction/research/trainer.h"

enum {
    MERGED_SEGMENTS = 5,
    RANKINGS_PER_CYCLE = 20, /* a ranking is used for 5% of the segments */
    WINDOWS_PER_CYCLE = 8,
    WINDOW_TICKS = POLICY_TICKS_PER_CYCLE / WINDOWS_PER_CYCLE,
    EXAMPLES_PER_WINDOW = TRAINER_EXAMPLES / WINDOWS_PER_CYCLE,
    TICK_MASK = 0x7fff,
};

#define UTILITY_UNIT 0x1p32F /* 1.0 in the fixed-point `utility` */

struct group {
    /* Relaxed. An object adds to `hits` at most once a tick, to `objects_hit` once, and to
     * `utility` once a window. */
    _Atomic uint64_t hits;
    _Atomic uint32_t objects_hit;
    _Atomic uint64_t utility;

    uint32_t sealed_tick;
    uint32_t input_number; /* its index in the trainer's inputs, plus one; 0 for none */
    float prediction;      /* infinite until it is ranked */
    float last_utility;    /* in the previous window; NAN if not sealed for all of it */
    bool is_observed;      /* it was sealed at the window's start, and had `features` then */
    struct features features;
};

struct learned {
    struct hand hand;
    struct quantile_filter filter;
    struct trainer *trainer;
    struct group *groups;          /* by slot */
    _Atomic uint32_t window_start; /* relaxed */
    uint64_t windows;
    bool wants_refit;
    uint32_t victims_since_ranking;
    unsigned left_to_merge;
};

static size_t bytes(const struct policy_config *config)
{
    return config->slots * sizeof(struct group) + trainer_bytes(config->slots);
}

static int start(struct policy *policy)
{
    struct learned *learned = policy->state;

    learned->groups = calloc(policy->config.slots, sizeof *learned->groups);
    if (!learned->groups)
        return fail_no_memory();

    int rc = trainer_new(policy->config.slots, policy->config.is_simulated, &learned->trainer);
    if (rc < 0)
        free(learned->groups);
    return rc;
}

static void stop(struct policy *policy)
{
    struct learned *learned = policy->state;

    trainer_free(learned->trainer);
    free(learned->groups);
}

static uint32_t age_of(uint32_t meta, uint32_t now)
{
    return (now - (meta >> 1)) & TICK_MASK;
}

static uint32_t hit(struct policy *policy, const struct policy_object *object)
{
    struct learned *learned = policy->state;
    uint32_t window_start = atomic_load_explicit(&learned->window_start, memory_order_relaxed);
    uint32_t now = policy_ticks(policy);
    uint32_t meta = (now & TICK_MASK) << 1 | 1;

    if (object->slot == POLICY_NO_SEGMENT || meta == object->meta)
        return meta;

    struct group *group = &learned->groups[object->slot];
    uint32_t elapsed = now - window_start;
    bool is_first = !(object->meta & 1);

    atomic_fetch_add_explicit(&group->hits, 1, memory_order_relaxed);
    atomic_fetch_add_explicit(&group->objects_hit, is_first, memory_order_relaxed);
    if (is_first || age_of(object->meta, now) > elapsed) {
        /* Utility is the sum over objects of 1 / the time to the next hit. Adding a quarter of a
         * window keeps a few very early hits from dominating the sum. */
        float hits = UTILITY_UNIT / ((float)elapsed + WINDOW_TICKS / 4.0F);
        float cost = policy->config.counts_bytes ? (float)object->bytes / KIB : 1;

        atomic_fetch_add_explicit(&group->utility, (uint64_t)(hits * cost), memory_order_relaxed);
    }
    return meta;
}

static uint32_t written(struct policy *policy, const struct policy_object *object,
                        bool is_reinserted)
{
    return is_reinserted ? object->meta & ~1U : (policy_ticks(policy) & TICK_MASK) << 1;
}

static void opened(struct policy *policy, struct policy_segment *segment)
{
    struct learned *learned = policy->state;
    struct group *group = &learned->groups[segment->slot];

    atomic_store_explicit(&group->hits, 0, memory_order_relaxed);
    atomic_store_explicit(&group->objects_hit, 0, memory_order_relaxed);
    group->input_number = 0;
    group->prediction = INFINITY;
    group->last_utility = NAN;
    group->is_observed = false;
}

static struct features features_of(struct policy *policy, const struct policy_segment *segment)
{
    struct learned *learned = policy->state;
    struct group *group = &learned->groups[segment->slot];
    const struct policy_host *host = &policy->config.host;
    float objects = (float)MAX(segment->objects, 1);

    return (struct features){{
        (float)(segment->sealed_at - segment->opened_at) / objects,
        (float)segment->bytes / objects,
        (float)segment->stream,
        (float)(policy_ticks(policy) - group->sealed_tick),
        (float)atomic_load_explicit(&group->hits, memory_order_relaxed),
        (float)atomic_load_explicit(&group->objects_hit, memory_order_relaxed),
        (float)host->live_objects(host->context, segment->slot),
        group->last_utility,
    }};
}

static void next_window(struct policy *policy)
{
    struct learned *learned = policy->state;
    uint32_t stride = policy->config.slots / EXAMPLES_PER_WINDOW + 1;
    const struct policy_segment *segment = NULL;

    /* Windows end only during a reclaim. One that spans a long pause would overstate utility. */
    bool is_too_long = policy_ticks(policy) - learned->window_start > 3 * WINDOW_TICKS;

    atomic_store_explicit(&learned->window_start, policy_ticks(policy), memory_order_relaxed);
    learned->windows++;
    learned->wants_refit |= learned->windows == 2 || learned->windows % WINDOWS_PER_CYCLE == 0;

    for (segment = policy_oldest(policy); segment; segment = TAILQ_NEXT(segment, link)) {
        struct group *group = &learned->groups[segment->slot];
        uint64_t utility = atomic_exchange_explicit(&group->utility, 0, memory_order_relaxed);

        group->is_observed &= !is_too_long;
        if (group->is_observed)
            group->last_utility = (float)utility / UTILITY_UNIT * WINDOW_TICKS;
        if (group->is_observed && (segment->slot + learned->windows) % stride == 0)
            trainer_add_example(learned->trainer, &group->features, group->last_utility);
        group->features = features_of(policy, segment);
        group->is_observed = true;
    }
}

static void sealed(struct policy *policy, struct policy_segment *segment)
{
    struct learned *learned = policy->state;

    learned->groups[segment->slot].sealed_tick = policy_ticks(policy);
    hand_sealed(policy, segment);
}

static void take_ranking(struct policy *policy)
{
    struct learned *learned = policy->state;
    const float *predictions = trainer_take_predictions(learned->trainer);

    for (uint32_t slot = 0; predictions && slot < policy->config.slots; slot++) {
        if (learned->groups[slot].input_number)
            learned->groups[slot].prediction = predictions[learned->groups[slot].input_number - 1];
    }
}

static void request_ranking(struct policy *policy)
{
    struct learned *learned = policy->state;
    struct features *inputs = trainer_inputs(learned->trainer);
    const struct policy_segment *segment = NULL;
    uint32_t count = 0;
    if (!inputs)
        return;

    take_ranking(policy);
    for (segment = policy_oldest(policy); segment; segment = TAILQ_NEXT(segment, link)) {
        inputs[count++] = features_of(policy, segment);
        learned->groups[segment->slot].input_number = count;
    }
    trainer_submit(learned->trainer, count, learned->wants_refit);
    learned->wants_refit = false;
    learned->victims_since_ranking = 0;
}

static void begin_merge(struct policy *policy)
{
    struct learned *learned = policy->state;
    struct policy_segment *segment = NULL;
    float least = INFINITY;

    if (learned->victims_since_ranking >= policy->config.slots / RANKINGS_PER_CYCLE)
        request_ranking(policy);
    take_ranking(policy);

    for (segment = policy_oldest(policy); segment; segment = TAILQ_NEXT(segment, link)) {
        if (learned->groups[segment->slot].prediction < least) {
            least = learned->groups[segment->slot].prediction;
            learned->hand.next = segment;
        }
    }
    learned->left_to_merge = MERGED_SEGMENTS;
}

static struct policy_segment *choose(struct policy *policy)
{
    struct learned *learned = policy->state;

    if (policy_ticks(policy) - learned->window_start >= WINDOW_TICKS)
        next_window(policy);
    if (!learned->left_to_merge || !learned->hand.next)
        begin_merge(policy);
    learned->left_to_merge--;
    learned->victims_since_ranking++;
    return hand_choose(policy);
}

static void begin(struct policy *policy, const struct policy_segment *victim)
{
    struct learned *learned = policy->state;

    quantile_filter_begin(&learned->filter, policy, victim, 1.0 / MERGED_SEGMENTS);
}

static bool reinserts(struct policy *policy, struct policy_object *object)
{
    struct learned *learned = policy->state;
    float age = (float)(age_of(object->meta, policy_ticks(policy)) + 1);

    return quantile_filter_passes(&learned->filter, policy_rank(policy, 1 / age, object->bytes),
                                  object->bytes);
}

const struct policy_type learned_policy = {
    .name = "learned",
    .meta_bytes = 2,
    .separates_reinserted = true,
    .state_bytes = sizeof(struct learned),
    .bytes = bytes,
    .open = start,
    .close = stop,
    .opened = opened,
    .sealed = sealed,
    .freed = hand_freed,
    .hit = hit,
    .written = written,
    .choose = choose,
    .begin = begin,
    .reinserts = reinserts,
};
