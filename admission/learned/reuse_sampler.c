/* What gets and changes share of a wait is one word:
 *
 *   +----------+----------------------+-----------+
 *   | tag, 32  | time of its end, 30  | ending, 2 |
 *   +----------+----------------------+-----------+
 *
 * Which wait is cut short never depends on how it would have ended, so estimates stay unbiased. */
#include "admission/learned/reuse_sampler.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "admission/learned/key_sample.h"
#include "base/bytes.h"
#include "base/hash.h"

enum { WAYS = 4, ENDING_BITS = 2, TIME_MASK = (1 << 30) - 1 };

struct start {
    uint32_t time;
    uint16_t label;
};

struct tracker {
    /* All atomics are relaxed. */
    struct sample sample;
    uint32_t buckets;
    _Atomic uint64_t *words; /* 0 in a free place */
    struct start *starts;
    stretch_visitor *visit;
    void *context;

    _Alignas(CACHE_LINE_BYTES) _Atomic uint32_t now;
    uint32_t reviewed_at;
    uint64_t draws;
};

size_t tracker_bytes(uint32_t places)
{
    return sizeof(struct tracker) + places * (sizeof(uint64_t) + sizeof(struct start));
}

struct tracker *tracker_new(uint32_t places, stretch_visitor *visit, void *context)
{
    struct tracker *tracker = aligned_alloc(_Alignof(struct tracker), sizeof *tracker);
    if (!tracker)
        return NULL;

    *tracker = (struct tracker){.buckets = places / WAYS,
                                .words = calloc(places, sizeof *tracker->words),
                                .starts = calloc(places, sizeof *tracker->starts),
                                .visit = visit,
                                .context = context};
    if (!tracker->words || !tracker->starts) {
        tracker_free(tracker);
        return NULL;
    }
    return tracker;
}

void tracker_free(struct tracker *tracker)
{
    if (!tracker)
        return;
    free(tracker->words);
    free(tracker->starts);
    free(tracker);
}

static size_t first_place(const struct tracker *tracker, uint64_t hash)
{
    return hash_reduce(hash, tracker->buckets) * WAYS;
}

static uint32_t time_now(struct tracker *tracker)
{
    return atomic_load_explicit(&tracker->now, memory_order_relaxed);
}

static uint64_t word_at(struct tracker *tracker, size_t place)
{
    return atomic_load_explicit(&tracker->words[place], memory_order_relaxed);
}

void tracker_end(struct tracker *tracker, uint64_t hash, enum ending ending)
{
    uint32_t tag = sample_tag(hash);
    if (!sample_has(&tracker->sample, tag))
        return;

    for (size_t way = 0, first = first_place(tracker, hash); way < WAYS; way++) {
        uint64_t waiting = (uint64_t)tag << 32;

        if (word_at(tracker, first + way) == waiting)
            atomic_compare_exchange_strong_explicit(&tracker->words[first + way], &waiting,
                                                    waiting | time_now(tracker) << ENDING_BITS |
                                                        ending,
                                                    memory_order_relaxed, memory_order_relaxed);
    }
}

void tracker_set_time(struct tracker *tracker, uint64_t now)
{
    if (time_now(tracker) != (now & TIME_MASK))
        atomic_store_explicit(&tracker->now, now & TIME_MASK, memory_order_relaxed);
}

static enum ending ending_of(uint64_t word)
{
    return (enum ending)(word & 3);
}

/* Reports a wait as far as it has come since the last review. */
static struct stretch report(struct tracker *tracker, size_t place, uint64_t word)
{
    struct start start = tracker->starts[place];
    uint32_t age = (time_now(tracker) - start.time) & TIME_MASK;
    uint32_t unreported = (time_now(tracker) - tracker->reviewed_at) & TIME_MASK;
    struct stretch stretch = {start.label, age - MIN(age, unreported), age, ending_of(word)};

    if (stretch.ending)
        stretch.to_age = (uint32_t)clamp((((uint32_t)word >> ENDING_BITS) - start.time) & TIME_MASK,
                                         stretch.from_age, age);
    tracker->visit(tracker->context, stretch);
    return stretch;
}

void tracker_begin(struct tracker *tracker, uint64_t hash, uint16_t label)
{
    uint32_t tag = sample_tag(hash);
    if (!sample_has(&tracker->sample, tag))
        return;

    size_t first = first_place(tracker, hash);
    size_t place = first + hash_mix(++tracker->draws) % WAYS;
    for (size_t way = 0; way < WAYS; way++) {
        uint64_t word = word_at(tracker, first + way);
        place = !word || ending_of(word) ? first + way : place;
    }

    uint64_t word =
        atomic_exchange_explicit(&tracker->words[place], (uint64_t)tag << 32, memory_order_relaxed);
    if (word)
        report(tracker, place, word);
    tracker->starts[place] = (struct start){time_now(tracker), label};
}

void tracker_review(struct tracker *tracker, uint32_t oldest_age, double share)
{
    sample_resize(&tracker->sample, share);

    for (size_t place = 0; place < (size_t)tracker->buckets * WAYS; place++) {
        uint64_t word = word_at(tracker, place);
        if (!word)
            continue;

        struct stretch stretch = report(tracker, place, word);
        if (stretch.ending || stretch.to_age > oldest_age ||
            !sample_has(&tracker->sample, (uint32_t)(word >> 32)))
            atomic_store_explicit(&tracker->words[place], 0, memory_order_relaxed);
    }
    tracker->reviewed_at = time_now(tracker);
}
