/* Other threads end a measurement by updating one atomic word:
 *
 *   +----------+-----------------------+----------+
 *   | tag, 32  | time of the event, 30 | event, 2 |
 *   +----------+-----------------------+----------+
 *
 * When a bucket is full, a measurement chosen at random is ended early. The choice does not depend
 * on how it would have ended, so the estimates stay unbiased. */
#include "admission/learned/reuse_sampler.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "admission/learned/key_sample.h"
#include "admission/relaxed.h"
#include "base/bytes.h"
#include "base/hash.h"

enum { WAYS = 4, EVENT_BITS = 2, TIME_MASK = (1 << 30) - 1 };

struct start {
    uint32_t time;
    uint16_t label;
    uint16_t prefix;
};

struct reuse_sampler {
    /* All atomics are relaxed. */
    struct key_sample sample;
    _Atomic uint32_t buckets;
    _Atomic uint64_t *words; /* 0 in a free slot */
    struct start *starts;
    interval_visitor *visit;
    void *context;

    _Alignas(CACHE_LINE_BYTES) _Atomic uint32_t now;
    uint32_t updated_at;
    uint64_t draws;
};

size_t reuse_sampler_bytes(uint32_t slots)
{
    return sizeof(struct reuse_sampler) + slots * (sizeof(uint64_t) + sizeof(struct start));
}

struct reuse_sampler *reuse_sampler_new(uint32_t slots, uint32_t max_slots, interval_visitor *visit,
                                        void *context)
{
    struct reuse_sampler *sampler = aligned_alloc(_Alignof(struct reuse_sampler), sizeof *sampler);
    if (!sampler)
        return NULL;

    *sampler = (struct reuse_sampler){.buckets = slots / WAYS,
                                      .words = calloc(max_slots, sizeof *sampler->words),
                                      .starts = calloc(max_slots, sizeof *sampler->starts),
                                      .visit = visit,
                                      .context = context};
    if (!sampler->words || !sampler->starts) {
        reuse_sampler_free(sampler);
        return NULL;
    }
    return sampler;
}

void reuse_sampler_free(struct reuse_sampler *sampler)
{
    if (!sampler)
        return;
    free(sampler->words);
    free(sampler->starts);
    free(sampler);
}

static size_t first_slot(const struct reuse_sampler *sampler, uint64_t hash)
{
    return (size_t)key_sample_bucket(key_sample_prefix(hash), RELAXED_LOAD(sampler->buckets)) *
           WAYS;
}

static uint32_t time_now(struct reuse_sampler *sampler)
{
    return atomic_load_explicit(&sampler->now, memory_order_relaxed);
}

static uint64_t word_at(struct reuse_sampler *sampler, size_t slot)
{
    return atomic_load_explicit(&sampler->words[slot], memory_order_relaxed);
}

void reuse_sampler_end(struct reuse_sampler *sampler, uint64_t hash, enum reuse_event event)
{
    uint32_t tag = key_sample_tag(hash);
    if (!key_sample_has(&sampler->sample, tag))
        return;

    for (size_t way = 0, first = first_slot(sampler, hash); way < WAYS; way++) {
        uint64_t waiting = (uint64_t)tag << 32;

        if (word_at(sampler, first + way) == waiting)
            atomic_compare_exchange_strong_explicit(&sampler->words[first + way], &waiting,
                                                    waiting | time_now(sampler) << EVENT_BITS |
                                                        event,
                                                    memory_order_relaxed, memory_order_relaxed);
    }
}

bool reuse_sampler_wants(struct reuse_sampler *sampler, uint64_t hash)
{
    return key_sample_has(&sampler->sample, key_sample_tag(hash));
}

void reuse_sampler_set_time(struct reuse_sampler *sampler, uint64_t now)
{
    if (time_now(sampler) != (now & TIME_MASK))
        atomic_store_explicit(&sampler->now, now & TIME_MASK, memory_order_relaxed);
}

static enum reuse_event event_of(uint64_t word)
{
    return (enum reuse_event)(word & 3);
}

/* Reports the part of a slot's reuse time that has passed since the last update. */
static struct reuse_interval report(struct reuse_sampler *sampler, size_t slot, uint64_t word)
{
    struct start start = sampler->starts[slot];
    uint32_t age = (time_now(sampler) - start.time) & TIME_MASK;
    uint32_t unreported = (time_now(sampler) - sampler->updated_at) & TIME_MASK;
    struct reuse_interval interval = {start.label, age - MIN(age, unreported), age, event_of(word)};

    if (interval.event)
        interval.to_age = (uint32_t)clamp((((uint32_t)word >> EVENT_BITS) - start.time) & TIME_MASK,
                                          interval.from_age, age);
    sampler->visit(sampler->context, interval);
    return interval;
}

void reuse_sampler_begin(struct reuse_sampler *sampler, uint64_t hash, uint16_t label)
{
    uint32_t tag = key_sample_tag(hash);
    if (!key_sample_has(&sampler->sample, tag))
        return;

    size_t first = first_slot(sampler, hash);
    size_t slot = first + hash_mix(++sampler->draws) % WAYS;
    for (size_t way = 0; way < WAYS; way++) {
        uint64_t word = word_at(sampler, first + way);
        slot = !word || event_of(word) ? first + way : slot;
    }

    uint64_t word =
        atomic_exchange_explicit(&sampler->words[slot], (uint64_t)tag << 32, memory_order_relaxed);
    if (word)
        report(sampler, slot, word);
    sampler->starts[slot] = (struct start){time_now(sampler), label, key_sample_prefix(hash)};
}

void reuse_sampler_update(struct reuse_sampler *sampler, uint32_t oldest_age, double share)
{
    key_sample_resize(&sampler->sample, share);

    for (size_t slot = 0, end = (size_t)RELAXED_LOAD(sampler->buckets) * WAYS; slot < end; slot++) {
        uint64_t word = word_at(sampler, slot);
        if (!word)
            continue;

        struct reuse_interval interval = report(sampler, slot, word);
        if (interval.event || interval.to_age > oldest_age ||
            !key_sample_has(&sampler->sample, (uint32_t)(word >> 32)))
            atomic_store_explicit(&sampler->words[slot], 0, memory_order_relaxed);
    }
    sampler->updated_at = time_now(sampler);
}

/* Moves a measurement to its bucket in a larger table. It ends early if that bucket is full. */
static void move(struct reuse_sampler *sampler, size_t from, uint32_t buckets)
{
    uint64_t word = RELAXED_TAKE(sampler->words[from]);
    if (!word)
        return;

    size_t first = (size_t)key_sample_bucket(sampler->starts[from].prefix, buckets) * WAYS;
    for (size_t slot = first + WAYS; slot-- > first;) {
        if (!word_at(sampler, slot)) {
            sampler->starts[slot] = sampler->starts[from];
            RELAXED_STORE(sampler->words[slot], word);
            return;
        }
    }
    report(sampler, from, word);
}

void reuse_sampler_grow(struct reuse_sampler *sampler, uint32_t slots)
{
    /* Keys only move up, so going down moves each once. */
    for (size_t slot = (size_t)RELAXED_LOAD(sampler->buckets) * WAYS; slot-- > 0;)
        move(sampler, slot, slots / WAYS);
    RELAXED_STORE(sampler->buckets, slots / WAYS);
}
