/* Two estimates drive the decisions, both taken from a hashed sample of the keys.
 *
 * The first is how often an object of each class is hit during its first pass through the main
 * queue. A class that is seldom hit is kept out. That regulates itself: the more objects enter, the
 * shorter a pass is, and the fewer of them are hit.
 *
 * The second is how many sets are for a key that admission dropped so recently that it would still
 * be in DRAM if the small queue had the main queue's room too. Those misses are the price of the
 * main queue, which grows until they reach a small share of all sets. */
#include "dram/policy.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/hash.h"

enum {
    /* The main queue's share of the tier, in parts of SHARE_ONE. */
    SHARE_ONE = 1 << 24,
    LEAST_MAIN_SHARE = SHARE_ONE / 8,
    MOST_MAIN_SHARE = SHARE_ONE / 10 * 9,

    SETS_PER_TOLERATED_MISS = 44,
    LEAST_HIT_PERCENT = 35,

    /* A pass through the main queue takes at most this many through the small one, so that objects
     * which have gone cold give their room back even if nothing pushes them out. */
    LONGEST_MAIN_PASS = 6,

    /* One in so many objects of a closed class enters all the same, to keep its estimate fresh. The
     * hottest class is tried more often, so that a new working set gets in soon. */
    TRIAL_INTERVAL = 32,
    HOTTEST_TRIAL_INTERVAL = 8,

    OBSERVATIONS_PER_HALVING = 64,
    SAMPLED_OBJECTS = 512, /* of those that the tier holds */
    GHOST_ENTRIES = 2048,
    TICKS_PER_TIER = 1024, /* the clock counts the bytes that are set */
    HOTTEST_CLASS = DRAM_CLASS_FROM_FLASH + DRAM_MAX_HITS,
};

/* All relaxed. */
struct dram_policy {
    /* Read by every set or flash hit, and seldom stored. */
    _Atomic uint64_t tier_bytes;
    _Atomic uint32_t sample_mask; /* a key is sampled if these bits of its hash are 0 */
    atomic_uint open_classes;     /* a bit for each class that may enter the main queue */
    atomic_bool has_been_full;

    _Alignas(CACHE_LINE_BYTES) _Atomic uint32_t main_share;
    _Atomic uint64_t mean_bytes;
    _Atomic uint64_t set_ticks;    /* in parts of SHARE_ONE of the tier */
    _Atomic int64_t overdue_bytes; /* that the main queue should have drained by now */

    struct {
        atomic_uint passes;
        atomic_uint hits;
    } classes[DRAM_CLASS_REINSERTED];

    /* Sampled keys that were dropped: 16 bits of the hash, and the time in 16 bits. */
    _Atomic uint32_t ghost[GHOST_ENTRIES];
};

#define LOAD(field) atomic_load_explicit(&(field), memory_order_relaxed)
#define STORE(field, value) atomic_store_explicit(&(field), (value), memory_order_relaxed)

size_t dram_policy_bytes(void)
{
    return sizeof(struct dram_policy);
}

struct dram_policy *dram_policy_new(uint64_t tier_bytes)
{
    struct dram_policy *policy = aligned_alloc(CACHE_LINE_BYTES, sizeof *policy);
    if (!policy)
        return NULL;

    /* Until there is evidence, any hit in the small queue counts, and the third hit on flash. */
    memset(policy, 0, sizeof *policy);
    for (unsigned class = DRAM_CLASS_FROM_SMALL; class < DRAM_CLASS_REINSERTED; class ++) {
        bool is_open = class < DRAM_CLASS_FROM_FLASH || class >= DRAM_CLASS_FROM_FLASH + 2;

        policy->classes[class].passes = 4;
        policy->classes[class].hits = is_open ? 4 : 1;
        policy->open_classes |= (unsigned)is_open << class;
    }
    policy->main_share = SHARE_ONE / 2;
    dram_policy_resize(policy, tier_bytes);
    return policy;
}

void dram_policy_free(struct dram_policy *policy)
{
    free(policy);
}

void dram_policy_resize(struct dram_policy *policy, uint64_t tier_bytes)
{
    STORE(policy->tier_bytes, MAX(tier_bytes, 1));
}

uint64_t dram_policy_max_bytes(const struct dram_policy *policy)
{
    return LOAD(policy->tier_bytes) / 4;
}

/* ---- The split between the queues ---- */

static bool is_sampled(const struct dram_policy *policy, uint64_t hash)
{
    return !((uint32_t)hash & LOAD(policy->sample_mask));
}

static uint32_t ghost_time(const struct dram_policy *policy)
{
    return (uint16_t)(LOAD(policy->set_ticks) / (SHARE_ONE / TICKS_PER_TIER));
}

static _Atomic uint32_t *ghost_entry(struct dram_policy *policy, uint64_t hash, uint32_t *tag)
{
    uint64_t mixed = hash_mix(hash);

    *tag = (uint32_t)(mixed | 1) << 16;
    return &policy->ghost[hash_reduce(mixed, GHOST_ENTRIES)];
}

void dram_policy_on_drop(struct dram_policy *policy, uint64_t hash)
{
    uint32_t tag = 0;

    if (is_sampled(policy, hash)) {
        _Atomic uint32_t *entry = ghost_entry(policy, hash, &tag);
        STORE(*entry, tag | ghost_time(policy));
    }
}

static bool take_recent_drop(struct dram_policy *policy, uint64_t hash, uint32_t main_share)
{
    uint32_t tag = 0;
    _Atomic uint32_t *entry = ghost_entry(policy, hash, &tag);
    uint32_t dropped = LOAD(*entry);

    if (dropped >> 16 != tag >> 16)
        return false;

    STORE(*entry, 0);
    return (uint16_t)(ghost_time(policy) - dropped) < main_share / (SHARE_ONE / TICKS_PER_TIER);
}

/* Returns the share of the tier that one sampled object of the mean size stands for. */
static uint32_t adjust_sample(struct dram_policy *policy, uint64_t bytes)
{
    uint64_t tier_bytes = LOAD(policy->tier_bytes);
    uint64_t weight = (uint64_t)LOAD(policy->sample_mask) + 1;
    uint64_t mean = LOAD(policy->mean_bytes);

    /* The mean is kept in units of 1/256 byte. */
    mean = mean ? mean - mean / 256 + bytes : 256 * bytes;
    STORE(policy->mean_bytes, mean);
    STORE(policy->set_ticks, LOAD(policy->set_ticks) + (uint64_t)((double)bytes * (double)weight /
                                                                  (double)tier_bytes * SHARE_ONE));

    uint64_t sampled = tier_bytes / (mean / 256 + 1) / weight;
    if (sampled > 2 * (uint64_t)SAMPLED_OBJECTS && weight < bit(31))
        STORE(policy->sample_mask, (uint32_t)(2 * weight - 1));
    else if (sampled < SAMPLED_OBJECTS / 2 && weight > 1)
        STORE(policy->sample_mask, (uint32_t)(weight / 2 - 1));
    return SHARE_ONE / (uint32_t)clamp(sampled, 16, 2 * (uint64_t)SAMPLED_OBJECTS);
}

void dram_policy_on_set(struct dram_policy *policy, uint64_t hash, uint64_t bytes)
{
    uint64_t tier_bytes = LOAD(policy->tier_bytes);
    bool is_large = bytes > tier_bytes / 32;

    if (!is_large && !is_sampled(policy, hash))
        return;

    int64_t share = LOAD(policy->main_share);
    if (is_sampled(policy, hash)) {
        /* Without misses, the main queue gains a tenth of the tier for each tier's worth of sets.
         */
        int64_t step = adjust_sample(policy, bytes) / 10;

        share += step;
        if (take_recent_drop(policy, hash, (uint32_t)share))
            share -= step * SETS_PER_TOLERATED_MISS;
    }

    /* A large value must not be pushed out by the next few sets. */
    int64_t beside_value =
        SHARE_ONE - (int64_t)(2.0 * SHARE_ONE * (double)bytes / (double)tier_bytes);
    share = MIN(share, MIN(beside_value, MOST_MAIN_SHARE));
    STORE(policy->main_share, (uint32_t)MAX(share, LEAST_MAIN_SHARE));
}

enum dram_queue dram_policy_victim(struct dram_policy *policy,
                                   const uint64_t queue_bytes[DRAM_QUEUES])
{
    double main_bytes = (double)queue_bytes[DRAM_MAIN];
    double all_bytes = main_bytes + (double)queue_bytes[DRAM_SMALL];

    if (!LOAD(policy->has_been_full))
        STORE(policy->has_been_full, true);
    return main_bytes * SHARE_ONE > all_bytes * LOAD(policy->main_share) ||
                   (queue_bytes[DRAM_MAIN] && LOAD(policy->overdue_bytes) > 0)
               ? DRAM_MAIN
               : DRAM_SMALL;
}

void dram_policy_on_drained(struct dram_policy *policy, enum dram_queue queue, uint64_t bytes,
                            const uint64_t queue_bytes[DRAM_QUEUES])
{
    int64_t overdue = LOAD(policy->overdue_bytes);

    if (queue == DRAM_MAIN)
        overdue = MIN(overdue, 0) / 2 + MAX(overdue, 0) - (int64_t)bytes;
    else
        overdue += (int64_t)((double)bytes * (double)queue_bytes[DRAM_MAIN] / LONGEST_MAIN_PASS /
                             (double)MAX(queue_bytes[DRAM_SMALL], MAX(bytes, 1)));
    STORE(policy->overdue_bytes, overdue);
}

/* ---- What enters the main queue ---- */

static bool is_open(const struct dram_policy *policy, unsigned class)
{
    return LOAD(policy->open_classes) >> class & 1;
}

static bool may_enter(const struct dram_policy *policy, unsigned class, uint64_t draw)
{
    return is_open(policy, class) ||
           (LOAD(policy->has_been_full) &&
            hash_mix(draw) % (class == HOTTEST_CLASS ? HOTTEST_TRIAL_INTERVAL : TRIAL_INTERVAL) ==
                0);
}

/* Few objects of a closed class enter, so all of those are observed. */
static void observe_first_pass(struct dram_policy *policy, const struct dram_object *object)
{
    unsigned class = object->class;

    if (is_open(policy, class) && !is_sampled(policy, object->hash))
        return;

    unsigned passes = LOAD(policy->classes[class].passes) + 1;
    unsigned hits = LOAD(policy->classes[class].hits) + (object->hits > 0);
    unsigned halvings = passes >= OBSERVATIONS_PER_HALVING;

    STORE(policy->classes[class].passes, passes >> halvings);
    STORE(policy->classes[class].hits, hits >> halvings);
    if ((100 * hits >= LEAST_HIT_PERCENT * passes) != is_open(policy, class))
        atomic_fetch_xor_explicit(&policy->open_classes, 1U << class, memory_order_relaxed);
}

bool dram_policy_promotes(struct dram_policy *policy, struct dram_object *object, uint64_t bytes,
                          uint64_t draw)
{
    object->class = DRAM_CLASS_FROM_FLASH + object->hits;
    return bytes <= LOAD(policy->tier_bytes) / 16 &&
           may_enter(policy, object->class, object->hash + draw);
}

/* A hot new object is offered to admission at once, so that it is there after a crash. */
static struct dram_action at_small_tail(struct dram_policy *policy,
                                        const struct dram_object *object)
{
    enum dram_class class = DRAM_CLASS_FROM_SMALL + MAX(object->hits, 1) - 1;

    return (struct dram_action){
        .is_offered = !object->is_clean && (object->hits || object->class == DRAM_CLASS_NEW),
        .offered_hits = object->hits,
        .stays = object->hits && may_enter(policy, class, object->hash + LOAD(policy->set_ticks)),
        .class = class,
    };
}

static struct dram_action at_main_tail(struct dram_policy *policy, const struct dram_object *object)
{
    bool was_hit_here = object->class == DRAM_CLASS_REINSERTED;

    if (!was_hit_here)
        observe_first_pass(policy, object);
    if (object->hits)
        return (struct dram_action){.is_offered =
                                        !object->is_clean && object->hits == DRAM_MAX_HITS,
                                    .offered_hits = DRAM_MAX_HITS,
                                    .stays = true,
                                    .class = DRAM_CLASS_REINSERTED,
                                    .hits = object->hits - 1};

    /* One that came from the small queue, and was never hit again, has had its decision. One that
     * proved hot returns to flash ready for another promotion. */
    bool was_promoted = object->class >= DRAM_CLASS_FROM_FLASH;
    return (struct dram_action){
        .is_offered = !object->is_clean && was_promoted,
        .offered_hits = was_hit_here ? DRAM_MAX_HITS : 1,
        .hits = !object->is_clean ? 0
                : was_hit_here    ? DRAM_MAX_HITS
                                  : was_promoted,
    };
}

struct dram_action dram_policy_on_tail(struct dram_policy *policy, const struct dram_object *object)
{
    return dram_queue_of(object->class) == DRAM_SMALL ? at_small_tail(policy, object)
                                                      : at_main_tail(policy, object);
}

unsigned dram_policy_inherited_hits(const struct dram_object *replaced)
{
    return dram_queue_of(replaced->class) == DRAM_SMALL ? replaced->hits
                                                        : MIN(replaced->hits + 1, DRAM_MAX_HITS);
}

unsigned dram_policy_flash_hits(const struct dram_object *object)
{
    return object->hits == DRAM_MAX_HITS ? DRAM_MAX_HITS : 0;
}
