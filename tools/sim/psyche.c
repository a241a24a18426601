#include "tools/sim/psyche.h"

#include "base/bytes.h"

/* Eight bins for each doubling of the time keep the median within 12%. */
enum { FINE_BITS = 3, FINE_BINS = 1 << FINE_BITS };

/* The paper takes the median by the clock, up to four times an hour. A count of samples suits
 * traces of any length, and a cache that turns over in seconds. */
enum { SAMPLES_PER_MEDIAN = 64 };

enum { EVICTIONS_PER_EXPIRY_SAMPLE = 256, EXPIRY_SAMPLE_SIZE = 100 };

static struct psyche_predictor *predictor_of(const struct store *store, unsigned level)
{
    return &((struct psyche *)store->state)->predictors[level];
}

static unsigned bin_of(uint32_t seconds)
{
    unsigned shift = MAX(log2_floor(seconds), FINE_BITS) - FINE_BITS;

    return shift * FINE_BINS + (seconds >> shift);
}

static uint32_t start_of_bin(unsigned bin)
{
    unsigned shift = MAX(bin / FINE_BINS, 1) - 1;

    return (bin - shift * FINE_BINS) << shift;
}

/* Also halves the histogram, so that the prediction follows a workload that changes. */
static void take_median(struct psyche_predictor *predictor)
{
    uint32_t total = 0;
    unsigned median = 0;

    for (unsigned bin = 0; bin < PSYCHE_BINS; bin++)
        total += predictor->histogram[bin];
    for (uint32_t so_far = 0; 2 * (so_far += predictor->histogram[median]) < total;)
        median++;
    for (unsigned bin = 0; bin < PSYCHE_BINS; bin++)
        predictor->histogram[bin] /= 2;

    predictor->median_seconds = start_of_bin(median);
    predictor->samples = 0;
}

void psyche_enter(struct store *store, struct object *object, unsigned level)
{
    *(struct psyche_object *)store_extra(store, object) =
        (struct psyche_object){store->now, (uint8_t)level};
}

void psyche_learn_time(struct store *store, unsigned level, uint32_t seconds)
{
    struct psyche_predictor *predictor = predictor_of(store, level);

    predictor->histogram[bin_of(seconds)]++;
    predictor->last_sample_time = store->now;
    if (++predictor->samples == SAMPLES_PER_MEDIAN)
        take_median(predictor);
}

void psyche_learn(struct store *store, const struct object *object)
{
    const struct psyche_object *passage = store_extra(store, object);

    psyche_learn_time(store, passage->level, store->now - passage->since);
}

uint64_t psyche_predict(const struct store *store, unsigned level)
{
    const struct psyche_predictor *predictor = predictor_of(store, level);

    /* While nothing is evicted, as in a cold cache, the pause itself is the better guess. */
    uint32_t pause = store->now - MAX(predictor->last_sample_time, store->first_time);
    return MAX(predictor->median_seconds, pause);
}

bool psyche_park(struct store *store, struct object *object, unsigned parking_queue,
                 uint64_t further_seconds)
{
    const struct psyche_object *passage = store_extra(store, object);
    uint64_t eviction = passage->since + psyche_predict(store, passage->level) + further_seconds;

    if (!object->expiry || object->expiry > eviction) {
        store_cancel_expiry(store, object);
        return false;
    }
    store_schedule_expiry(store, object);
    store_push(store, parking_queue, object);
    return true;
}

struct object *psyche_soonest(const struct store *store)
{
    return &store->objects[store->expiry_queue.entries[0].id];
}

/* Returns how many of the next ids were of expired objects. */
static unsigned discard_from_sample(struct store *store, struct psyche *psyche, unsigned ids)
{
    unsigned discarded = 0;

    for (; ids > 0; ids--) {
        if (++psyche->sample_cursor >= store->id_limit)
            psyche->sample_cursor = 1;

        struct object *object = &store->objects[psyche->sample_cursor];
        if (object->presence != OBJECT_RESIDENT)
            continue;
        store->counts->expiry_probes++;
        if (store_has_expired(store, object)) {
            store_remove(store, object);
            discarded++;
        }
    }
    return discarded;
}

void psyche_sample_expired(struct store *store)
{
    struct psyche *psyche = store->state;
    unsigned sample = MIN(store->id_limit - 1, EXPIRY_SAMPLE_SIZE);

    if (++psyche->evictions_since_sample < EVICTIONS_PER_EXPIRY_SAMPLE ||
        psyche->last_expiry_sample_time == store->now)
        return;

    psyche->evictions_since_sample = 0;
    psyche->last_expiry_sample_time = store->now;
    while (discard_from_sample(store, psyche, sample))
        continue;
}
