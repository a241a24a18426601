/* Measures reuse times in bounded memory. It follows a sample of candidates, admitted or not, from
 * their decision until their next get, overwrite or delete. Times are ticks of any monotonic
 * clock. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum reuse_event { EVENT_NONE, EVENT_GET, EVENT_CHANGE };

/* One part of an object's reuse time, which is reported exactly once. Ages count from the decision.
 * With EVENT_NONE the object was not requested in the interval. `label` is the caller's own. */
struct reuse_interval {
    uint16_t label;
    uint32_t from_age;
    uint32_t to_age;
    enum reuse_event event;
};

typedef void interval_visitor(void *context, struct reuse_interval interval);

struct reuse_sampler;

size_t reuse_sampler_bytes(uint32_t slots);

/* Returns NULL when out of memory. */
struct reuse_sampler *reuse_sampler_new(uint32_t slots, uint32_t max_slots, interval_visitor *visit,
                                        void *context);
void reuse_sampler_free(struct reuse_sampler *sampler);

/* Ends the measurements of a key. Any thread. It writes to memory only if the key is being
 * followed. */
void reuse_sampler_end(struct reuse_sampler *sampler, uint64_t hash, enum reuse_event event);

/* Reports whether reuse_sampler_begin would follow this key. Any thread. */
bool reuse_sampler_wants(struct reuse_sampler *sampler, uint64_t hash);

/* ---- One thread at a time ---- */

/* Raises `slots`, up to `max_slots`, and continues the measurements. */
void reuse_sampler_grow(struct reuse_sampler *sampler, uint32_t slots);

void reuse_sampler_set_time(struct reuse_sampler *sampler, uint64_t now);

/* Starts to follow a key, if it is in the sample. That may end another key's measurement early. */
void reuse_sampler_begin(struct reuse_sampler *sampler, uint64_t hash, uint16_t label);

/* Reports all unreported intervals, stops following objects older than `oldest_age`, and samples
 * `share` of the keys from now on. */
void reuse_sampler_update(struct reuse_sampler *sampler, uint32_t oldest_age, double share);
