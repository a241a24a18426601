/* Learned admission starts here. The estimator gives each candidate a benefit ratio: the misses
 * that writing it is expected to save, divided by the cost of the write. It combines these parts:
 *
 *   frequency_ghost.h  how often and how recently each key was requested
 *   object_class.h     maps that history, and the object's hits, to a class
 *   reuse_sampler.h    measures the time to the next get for a sample of objects
 *   hit_density.h      turns those times into expected hits for each class: the benefit
 *   threshold.h        what a write costs in wear and space
 *   shadow_cache.h     simulates admission=ghost, and lowers the cost if that would do better
 *
 * An estimate reads the model without a lock. Each shard sums its own decisions, and merges them in
 * batches under a lock that it only tries: if another thread holds it, the sums wait for the next
 * batch. So no decision waits for another shard.
 *
 * Until it has enough evidence, the estimator favours what admission=ghost would admit. */
#pragma once

#include <stddef.h>

#include "admission/candidate.h"
#include "admission/config.h"
#include "admission/state_stream.h"

struct estimate {
    double benefit_ratio; /* above 1, the write saves more than it costs */
    unsigned class_id;
    unsigned count; /* the key's new count for the frequency ghost; 0 leaves it unchanged */
    bool is_known;  /* the frequency ghost had an entry for the key */
};

struct estimator;

/* In both calls, `shards` is at least 1 and `max_objects` at least `objects`. */
size_t estimator_bytes(const struct admission_config *config);

/* Returns NULL when out of memory. */
struct estimator *estimator_new(const struct admission_config *config);
void estimator_free(struct estimator *estimator);

/* Saves or restores the model and the threshold, and then the frequency ghost, while no other call
 * runs. Returns false if the model was not transferred. */
bool estimator_transfer(struct estimator *estimator, const struct state_stream *stream);

/* ---- Any thread ---- */

/* Grows the tables. `objects` must rise from call to call, and calls must not overlap. */
void estimator_grow(struct estimator *estimator, uint64_t objects);

void estimator_on_get(struct estimator *estimator, uint64_t hash);
void estimator_on_miss(struct estimator *estimator, uint64_t hash);
void estimator_on_set(struct estimator *estimator, uint64_t hash, uint64_t bytes,
                      uint32_t ttl_seconds);
void estimator_on_delete(struct estimator *estimator, uint64_t hash);
void estimator_prefetch(const struct estimator *estimator, uint64_t hash);

/* Estimate a write of a new object, and of a live object in a segment that is being reclaimed. */
struct estimate estimate_new_object(const struct estimator *estimator,
                                    const struct candidate *candidate);
struct estimate estimate_reinsertion(const struct estimator *estimator,
                                     const struct candidate *candidate);

/* ---- One call at a time for each shard ---- */

void estimator_set_time(struct estimator *estimator, unsigned shard, uint32_t now);

/* Records whether an estimated object was written, and updates the model when that is due. */
void estimator_record(struct estimator *estimator, unsigned shard,
                      const struct candidate *candidate, const struct estimate *estimate,
                      bool is_written);

/* Accounts for the later bytes of a streamed value whose first part was recorded. */
void estimator_record_remainder(struct estimator *estimator, unsigned shard, uint64_t bytes,
                                bool is_written);
