/* Half-life scores: the object with the lowest decayed score leaves.
 *
 * The clock counts half-lives. An object's rank is the time at which its score is 1, which decay
 * does not change, so a heap finds the exact minimum even while the half-life varies. */
#include <stdio.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/units.h"
#include "eviction/research/decay.h"
#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

struct halflife {
    struct heap ranks;
    double fixed;   /* in requests; 0 if it follows the gaps */
    double stretch; /* of the automatic half-life */
    double mean_gap;
    double now;
    uint64_t clock; /* the store's, at `now` */
};

struct score {
    double rank;
    uint64_t last_use;
};

/* "1000" is a half-life in requests, and "4x" is so many mean gaps. */
static int start(struct store *store, const char *parameter)
{
    struct halflife *halflife = store->state;
    char digits[32];
    double number = 0;

    halflife->stretch = 1;
    if (!parameter)
        return 0;

    size_t length = strlen(parameter);
    bool is_multiple = length && (parameter[length - 1] == 'x' || parameter[length - 1] == 'X');
    snprintf(digits, sizeof digits, "%.*s", (int)MIN(length - is_multiple, sizeof digits - 1),
             parameter);
    if (length >= sizeof digits || parse_decimal(digits, &number) < 0 || number <= 0)
        return fail(
            -EINVAL,
            "halflife:%s: give a half-life above 0, in requests (halflife:10000) or in mean "
            "gaps between an object's requests (halflife:4x)",
            parameter);

    if (is_multiple)
        halflife->stretch = number / DECAY_GAPS_PER_HALF_LIFE;
    else
        halflife->fixed = fmax(number * store->sample_rate, 1);
    return 0;
}

static void stop(struct store *store)
{
    struct halflife *halflife = store->state;

    heap_free(&halflife->ranks);
}

static void advance(struct store *store)
{
    struct halflife *halflife = store->state;
    double half_life = halflife->fixed > 0
                           ? halflife->fixed
                           : decay_half_life(halflife->mean_gap * halflife->stretch);

    halflife->now += (double)(store->clock - halflife->clock) / half_life;
    halflife->clock = store->clock;
}

static void set_score(struct store *store, struct object *object, double logarithm)
{
    struct halflife *halflife = store->state;
    struct score *score = store_extra(store, object);
    uint64_t bits; /* which rise with a double that is not negative */

    *score = (struct score){halflife->now + logarithm, store->clock};
    memcpy(&bits, &score->rank, sizeof bits);
    heap_put(&halflife->ranks, store_id(store, object), bits);
}

static int insert(struct store *store, struct object *object)
{
    struct halflife *halflife = store->state;

    int rc = heap_reserve(&halflife->ranks, store_id(store, object));
    if (rc < 0)
        return rc;

    advance(store);
    set_score(store, object, 0);
    return 0;
}

static void use(struct store *store, struct object *object)
{
    struct halflife *halflife = store->state;
    const struct score *score = store_extra(store, object);

    advance(store);
    halflife->mean_gap =
        decay_mean_gap(halflife->mean_gap, (double)(store->clock - score->last_use));
    set_score(store, object, decay_add_reference(score->rank, halflife->now));
}

static void evict(struct store *store)
{
    struct halflife *halflife = store->state;

    store_evict(store, &store->objects[halflife->ranks.entries[0].id]);
}

static void leave(struct store *store, struct object *object)
{
    struct halflife *halflife = store->state;

    heap_remove(&halflife->ranks, store_id(store, object));
}

const struct object_policy halflife_object_policy = {
    .state_bytes = sizeof(struct halflife),
    .extra_bytes = sizeof(struct score),
    .start = start,
    .stop = stop,
    .evict = evict,
    .insert = insert,
    .use = use,
    .leave = leave,
};
