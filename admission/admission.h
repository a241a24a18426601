/* Admission decides which objects are written to the log. Each write wears the flash and pushes
 * older objects out, and many objects are never read again, so a full cache must be selective. This
 * module does no I/O. docs/internals/admission.md explains the rules.
 *
 * The caller, or "host", is the engine or the simulator. It divides its decisions among shards, and
 * makes one call at a time for each shard. Different shards decide in parallel, and any key may go
 * to any shard. Calls marked "any thread" may run beside any other call. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "admission/candidate.h"
#include "admission/config.h"
#include "admission/state_stream.h"

/* Every decision but the first drops the object. It was rejected by the rule, would expire before
 * its next hit, or does not fit the write budget. */
enum admission_decision {
    DECISION_ADMIT,
    DECISION_REJECT,
    DECISION_SHORT_LIVED,
    DECISION_OVER_BUDGET
};

struct admission;

/* Parses "auto", "ghost", "all" or "random:P", or fails with a message. */
int admission_parse(const char *text, struct admission_rule *rule);

/* Returns the memory that is resident at `config->objects`. It does not depend on capacity_bytes or
 * fifo_bytes. */
size_t admission_bytes(const struct admission_config *config);

/* Returns NULL when out of memory. */
struct admission *admission_new(const struct admission_config *config);
void admission_free(struct admission *admission);

/* Saves what has been learned, or restores it into a new `admission`, while no other call runs. The
 * model comes first, and then as much of the ghost table as the stream allows. Restoring grows the
 * tables to their saved size. Returns that size in objects, or 0 if nothing was transferred, as
 * when the state was saved under another configuration. */
uint64_t admission_transfer(struct admission *admission, const struct state_stream *stream);

/* ---- Any thread ---- */

/* Reports whether the rule applies even while the log has free space, as it does under
 * `filters_always` once the first fill is over. */
bool admission_filters_free_space(const struct admission *admission);

/* Call this when the cache has been emptied. Under `filters_always` the first fill begins again. */
void admission_on_clear(struct admission *admission);

/* Grows the tables for a cache that now holds up to `objects`, and keeps what they know. A number
 * that is no larger than before changes nothing, and one above max_objects counts as that. */
void admission_resize(struct admission *admission, uint64_t objects);

/* Call the first before each get looks its key up, and the second if the get then misses. */
void admission_on_get(struct admission *admission, uint64_t hash);
void admission_on_miss(struct admission *admission, uint64_t hash);

/* Call these before a set or a delete takes effect. */
void admission_on_set(struct admission *admission, uint64_t hash, uint64_t bytes,
                      uint32_t ttl_seconds);
void admission_on_delete(struct admission *admission, uint64_t hash);

/* Reports whether a key that is being set is in the ghost queue, and removes it from there. Such a
 * key may skip the DRAM tier: the host calls admission_decide at once, with is_ghost_hit set. */
bool admission_take_ghost_hit(struct admission *admission, uint64_t hash);

/* Prefetches into the CPU cache what a decision on this key will read. */
void admission_prefetch(const struct admission *admission, uint64_t hash);

/* ---- One call at a time for each shard ---- */

/* Call this before each batch of decisions, with the time in seconds and the total bytes written to
 * the devices since admission_new. */
void admission_set_time(struct admission *admission, unsigned shard, uint32_t now,
                        uint64_t written_bytes);

/* Decides on a new object. The decision is recorded, so the host must follow it. */
enum admission_decision admission_decide(struct admission *admission, unsigned shard,
                                         struct candidate *candidate);

/* A streamed value is admitted or dropped on its first part. This accounts for its later bytes. */
void admission_on_remainder(struct admission *admission, unsigned shard, uint64_t bytes,
                            enum admission_decision decision);

/* These two ask about a reinsertion candidate, and change nothing. The first reports whether the
 * write budget allows the write. The second reports whether its expected hits exceed its cost. */
bool admission_budget_allows(struct admission *admission, unsigned shard,
                             const struct candidate *candidate);
bool admission_should_reinsert(struct admission *admission, unsigned shard,
                               const struct candidate *candidate);

/* Records the outcome for every reinsertion candidate. `candidate->hits` must be the count from
 * before the eviction policy changed it. */
void admission_on_reclaim(struct admission *admission, unsigned shard,
                          const struct candidate *candidate, bool is_reinserted);
