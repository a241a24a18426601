/* LHD: of a random sample of the objects, the one with the lowest hit density for its size leaves.
 */
#include "base/bytes.h"
#include "base/error.h"
#include "base/vector.h"
#include "eviction/lhd_model.h"
#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

enum {
    SAMPLES = 64,

    /* The paper learns once in a million requests. A small cache has turned over long before. */
    LESSON_REQUESTS_PER_OBJECT = 2,
    MIN_LESSON_REQUESTS = 1 << 11,
    MAX_LESSON_REQUESTS = 1 << 20,
};

/* They lie close together, for sampling. An object's extra is its member's position. */
struct member {
    uint64_t last_use;
    float weight;
    uint32_t id;
    uint8_t class;
    bool is_explorer;
};

struct lhd {
    struct lhd_model model;
    struct member *members;
    uint32_t count;
    size_t capacity;
    uint64_t next_lesson;
    uint64_t draws;
    uint64_t insertions;
    double explorer_age; /* the greatest */
    double explorer_weight;
};

static int start(struct store *store, const char *parameter)
{
    struct lhd *lhd = store->state;

    (void)parameter;
    lhd_model_init(&lhd->model);
    lhd->next_lesson = MIN_LESSON_REQUESTS;
    lhd->explorer_age = MIN_LESSON_REQUESTS;
    return 0;
}

static void stop(struct store *store)
{
    struct lhd *lhd = store->state;

    vector_free(lhd->members, lhd->capacity * sizeof *lhd->members);
}

static uint32_t *position_of(const struct store *store, const struct object *object)
{
    return store_extra(store, object);
}

static uint32_t age_of(const struct store *store, const struct member *member)
{
    return (uint32_t)MIN(store->clock - member->last_use, UINT32_MAX);
}

static uint64_t draw(struct lhd *lhd, uint64_t limit)
{
    return hash_reduce(hash_mix(++lhd->draws), limit);
}

static void begin_lifetime(struct store *store, struct object *object, unsigned class)
{
    struct lhd *lhd = store->state;
    float weight = (float)object->weight;
    bool is_explorer =
        !draw(lhd, LHD_EXPLORER_ODDS) &&
        (lhd->explorer_weight + weight) * LHD_EXPLORER_SHARE <= (double)store->capacity;

    lhd->explorer_weight += is_explorer ? weight : 0;
    lhd->members[*position_of(store, object)] = (struct member){
        store->clock, weight, store_id(store, object), (uint8_t) class, is_explorer};
}

static struct member *end_lifetime(struct store *store, struct object *object)
{
    struct lhd *lhd = store->state;
    struct member *member = &lhd->members[*position_of(store, object)];

    lhd->explorer_weight -= member->is_explorer ? member->weight : 0;
    return member;
}

static int insert(struct store *store, struct object *object)
{
    struct lhd *lhd = store->state;

    if (lhd->count == lhd->capacity) {
        size_t capacity = MAX(2 * lhd->capacity, SAMPLES);
        struct member *members =
            vector_grow(lhd->members, lhd->capacity * sizeof *members, capacity * sizeof *members);
        if (!members)
            return fail_no_memory();
        lhd->members = members;
        lhd->capacity = capacity;
    }
    *position_of(store, object) = lhd->count++;
    lhd->insertions++;
    begin_lifetime(store, object, LHD_NEVER_HIT);
    return 0;
}

static void use(struct store *store, struct object *object)
{
    struct lhd *lhd = store->state;
    const struct member *member = end_lifetime(store, object);
    uint32_t age = age_of(store, member);

    /* An overwrite ends a lifetime without a hit. */
    if (store->request->operation != TRACE_GET) {
        lhd_model_on_eviction(&lhd->model, member->class, age);
        begin_lifetime(store, object, member->class);
        return;
    }
    lhd_model_on_hit(&lhd->model, member->class, age);
    begin_lifetime(store, object, lhd_class_after_hit(age));
}

static void leave(struct store *store, struct object *object)
{
    struct lhd *lhd = store->state;
    struct member *member = end_lifetime(store, object);

    lhd_model_on_eviction(&lhd->model, member->class, age_of(store, member));
    *member = lhd->members[--lhd->count];
    *position_of(store, &store->objects[member->id]) = (uint32_t)(member - lhd->members);
}

static float rank_of(const struct store *store, const struct member *member)
{
    const struct lhd *lhd = store->state;
    uint32_t age = age_of(store, member);

    if (member->is_explorer)
        return age < lhd->explorer_age ? 2 : 0;
    return lhd_model_density(&lhd->model, member->class, age) / member->weight;
}

static void evict(struct store *store)
{
    struct lhd *lhd = store->state;
    uint32_t victim = 0;
    float least = 0;

    if (store->clock >= lhd->next_lesson) {
        double turn = (double)store->clock / (double)lhd->insertions * lhd->count;

        lhd->explorer_age = LHD_EXPLORER_CYCLES * turn;
        lhd_model_update(&lhd->model);
        lhd->next_lesson = store->clock + clamp((uint64_t)lhd->count * LESSON_REQUESTS_PER_OBJECT,
                                                MIN_LESSON_REQUESTS, MAX_LESSON_REQUESTS);
    }

    for (unsigned i = 0; i < SAMPLES; i++) {
        const struct member *member = &lhd->members[draw(lhd, lhd->count)];
        float rank = rank_of(store, member);

        if (!i || rank < least) {
            least = rank;
            victim = member->id;
        }
    }
    store_evict(store, &store->objects[victim]);
}

const struct object_policy lhd_object_policy = {
    .state_bytes = sizeof(struct lhd),
    .extra_bytes = sizeof(uint32_t),
    .start = start,
    .stop = stop,
    .evict = evict,
    .insert = insert,
    .use = use,
    .leave = leave,
};
