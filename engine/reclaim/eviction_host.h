/* The steward: the engine as the host of its eviction policy. It tells the policy what happens to
 * segments and objects, and asks it what should leave.
 *
 * A policy cannot tell what the pieces of large values are worth, since the index does not hold
 * them. So segments with pieces leave in FIFO order under every policy. */
#pragma once

#include "admission/admission.h"
#include "engine/index/object_map.h"
#include "eviction/policy.h"
#include "flash/log/log.h"

/* Constant once started. */
struct eviction_host {
    struct object_map *object_map;
    struct log *log;
    struct admission *admission;
    struct policy *policy;
    unsigned ttl_buckets; /* their streams follow the log's, and precede that of carried objects */
    unsigned spare_segments; /* kept free for carried objects; with none, nothing is carried */
    bool is_started;
};

/* What is to leave. */
struct victim {
    struct segment *segment;
    unsigned stream;          /* that its carried objects join */
    struct eviction eviction; /* all zero for an open segment, of which nothing is carried */
};

/* A live object of a segment. */
struct live_object {
    struct policy_object object;
    bool is_large; /* as far as is known */
};

/* Sets `policy`. */
int eviction_host_open(struct eviction_host *eviction_host, const struct policy_type *type,
                       struct policy_config config);

/* Shows the policy the segments that recovery has left. Until then it hears of nothing. */
void eviction_host_start(struct eviction_host *eviction_host);

/* ---- For gets, which hold no lock ---- */

/* `entry` is the key's, as it was before this hit. For a record in the FIFO, within a grace period.
 */
void eviction_host_on_hit(struct eviction_host *eviction_host, uint64_t hash,
                          const struct index_entry *entry);

/* `earlier` counts this thread's earlier gets with the same outcome. */
void eviction_host_on_get(struct eviction_host *eviction_host, uint64_t earlier);

/* ---- Under the log's lock ---- */

/* For the log's observer. */
void eviction_host_on_segment(struct eviction_host *eviction_host, const struct segment *segment);

/* Takes note of an admitted record, under the lock of its key, whose entry still has its hits. */
void eviction_host_on_written(struct eviction_host *eviction_host, const struct record *record,
                              struct appended appended);

/* From this round on, nothing is carried over, and pieces leave last. */
enum { EVICTION_HOST_LAST_ROUND = 1000 };

/* Returns false if there is no segment. For `round`, see policy_choose. */
bool eviction_host_choose(struct eviction_host *eviction_host, unsigned round,
                          struct victim *victim);

/* Makes `segment` the victim, whatever the policy would choose. Returns false if it is NULL. */
bool eviction_host_force_victim(struct eviction_host *eviction_host, struct segment *segment,
                                unsigned round, struct victim *victim);

/* Describes a listed record; false if it is dead or has expired. */
bool eviction_host_describe(struct eviction_host *eviction_host, const struct segment *segment,
                            const struct listed_record *record, uint32_t now,
                            struct live_object *live_object);

/* Decides whether a victim's object is carried over, and if so gives it its new hits and note.
 * A large value never is: its pieces lie in other segments. */
bool eviction_host_reinserts(struct eviction_host *eviction_host, struct victim *victim,
                             struct live_object *live_object);
