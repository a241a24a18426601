/* The tracker: follows a hashed sample of judged objects, written or not, to see how long each
 * waits for its next get. Its memory is fixed. Times are ticks, of any clock that never runs back.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum reuse_event { EVENT_NONE, EVENT_GET, EVENT_CHANGE };

/* A stretch of one object's wait. Each part of a wait is reported once. */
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
struct reuse_sampler *reuse_sampler_new(uint32_t slots, interval_visitor *visit, void *context);
void reuse_sampler_free(struct reuse_sampler *sampler);

/* Ends the waits of a key. Any thread; it writes only if there are any. */
void reuse_sampler_end(struct reuse_sampler *sampler, uint64_t hash, enum reuse_event event);

/* ---- One thread at a time ---- */

void reuse_sampler_set_time(struct reuse_sampler *sampler, uint64_t now);

/* Begins a wait, if the key is in the sample. That may cut another short. */
void reuse_sampler_begin(struct reuse_sampler *sampler, uint64_t hash, uint16_t label);

/* Reports all that has not been, gives up the waits that are older than `oldest_age`, and from now
 * on samples `share` of the keys. */
void reuse_sampler_update(struct reuse_sampler *sampler, uint32_t oldest_age, double share);
