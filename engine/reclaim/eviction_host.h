/* Connects the engine to its eviction policy. It tells the policy what happens to segments and
 * objects, and asks it what should leave.
 *
 * The index does not hold the fragments of large values, so a policy cannot tell what they are
 * worth. Segments with fragments therefore leave in FIFO order under every policy. */
#pragma once

#include "admission/admission.h"
#include "engine/index/object_map.h"
#include "eviction/policy.h"
#include "flash/log/log.h"

struct eviction_host {
    /* Constant once started. */
    struct object_map *object_map;
    struct log *log;
    struct admission *admission;
    struct policy *policy;
    unsigned admission_shard; /* the one that reclaim uses */
    unsigned ttl_buckets; /* their streams follow the main log's, and precede the reinserted one */
    unsigned spare_segments; /* kept free for reinsertion, which needs at least one */
    bool is_started;

    /* Serialises the calls to the policy. It may be taken under any lock of the log or index. */
    pthread_mutex_t lock;
};

struct victim {
    struct segment *segment;
    unsigned stream;          /* that its reinserted objects join */
    struct eviction eviction; /* all zero for an open segment, of which nothing is reinserted */
};

/* Makes `policy`. */
int eviction_host_open(struct eviction_host *host, const struct policy_type *type,
                       struct policy_config config);

/* Shows the policy the segments that recovery has left. Until then it hears of nothing. */
void eviction_host_start(struct eviction_host *host);

/* ---- For gets, which hold no lock ---- */

/* `entry` is the key's, as it was before this hit. If it points into the DRAM tier, the caller is
 * in a grace period. */
void eviction_host_on_hit(struct eviction_host *host, uint64_t hash,
                          const struct index_entry *entry);

/* `earlier` counts this thread's earlier gets with the same outcome. */
void eviction_host_on_get(struct eviction_host *host, uint64_t earlier);

/* ---- Under the log's table lock ---- */

/* For the log's observer. */
void eviction_host_on_segment(struct eviction_host *host, const struct segment *segment);

/* From this round on, nothing is reinserted, and fragments leave last. */
enum { EVICTION_HOST_LAST_ROUND = 1000 };

/* Returns false if there is no segment. For `round`, see policy_choose. */
bool eviction_host_choose(struct eviction_host *host, unsigned round, struct victim *victim);

/* Makes `segment` the victim, whatever the policy would choose. Returns false if it is NULL. */
bool eviction_host_force_victim(struct eviction_host *host, struct segment *segment, unsigned round,
                                struct victim *victim);

/* ---- Under the key's lock ---- */

/* Reports an admitted record, while its index entry still has the hits from DRAM. */
void eviction_host_on_written(struct eviction_host *host, const struct record *record,
                              struct appended appended);

/* Decides whether a live record of the victim is reinserted, and describes it with the hits and the
 * state that it then has. A large value never is, because its fragments lie in other segments. */
bool eviction_host_reinserts(struct eviction_host *host, struct victim *victim,
                             const struct listed_record *record, const struct index_entry *entry,
                             uint32_t now, struct policy_object *object);

/* Reports that `object` has been appended to the segment `object->slot`. */
void eviction_host_on_reinserted(struct eviction_host *host, const struct index_entry *entry,
                                 const struct policy_object *object);
