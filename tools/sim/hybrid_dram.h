/* The model's DRAM tier: two queues of objects. Every decision is made by dram/policy.h or by
 * admission, and this module only carries it out. A failure sets the log's is_out_of_memory. */
#pragma once

#include "tools/sim/hybrid_log.h"

struct hybrid_queue {
    struct hybrid_entries entries;
    size_t tail; /* the entries before it have left */
};

struct hybrid_dram {
    struct hybrid_log *log;
    struct dram_policy *policy;
    struct hybrid_queue queues[DRAM_QUEUES];
    uint64_t queue_bytes[DRAM_QUEUES];
    uint64_t draws;
};

/* Call hybrid_dram_destroy afterwards, also after a failure. */
int hybrid_dram_init(struct hybrid_dram *dram, struct hybrid_log *log);
void hybrid_dram_destroy(struct hybrid_dram *dram);

/* Takes the value that a set replaces out of both tiers. The object keeps what the new value
 * inherits. */
void hybrid_dram_replace(struct hybrid_dram *dram, struct object *object);

/* Finds a place for an object that has just been set, or drops it. */
void hybrid_dram_insert(struct hybrid_dram *dram, struct object *object);

/* Counts a hit, which may promote an object from the log. */
void hybrid_dram_hit(struct hybrid_dram *dram, struct object *object);
