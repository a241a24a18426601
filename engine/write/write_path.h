/* What the modules of the write path share.
 *
 * A set copies its object into the DRAM tier (insert.h). When the tier is full, the set first
 * drains a segment of it (demote.h), and what admission accepts (flash_insert.h) goes to the log. A
 * value that is too large for one record is written as fragments (value_writer.h,
 * fragment_writer.h). A get may copy a hot object back from flash (promote.h). Nothing here commits
 * the journal.
 *
 * Locks are taken in the order: a partition of the log, a head of the DRAM tier, the index. */
#pragma once

#include "engine/reclaim/reclaimer.h"
#include "flash/log/manifest.h"

struct write_path {
    /* Constant. */
    struct object_map *object_map;
    struct reclaimer *reclaimer;
    struct admission *admission;
    const struct value_limits *limits;
    bool has_write_budget;
    int notifier; /* wakes the maintenance thread */

    /* All seq_cst. */
    _Alignas(CACHE_LINE_BYTES) atomic_bool wants_room; /* promotions have used the spare segment */
    atomic_uint flushes;                               /* under way */
    _Atomic uint64_t
        staged_bytes; /* of large values that writers are gathering for the DRAM tier */
};

/* How a set is to be made. */
struct set_terms {
    const struct watch *condition; /* or NULL; see object_map_begin_change */
    bool keeps;                    /* it goes to the log whatever admission says */
    bool never_waits;              /* it fails with -EAGAIN rather than wait for a device */
};

/* The result of a set that admission refused at once. The key's older value is gone. */
enum { SET_DROPPED = 1 };

static inline struct counters *write_path_counters(const struct write_path *path)
{
    return &path->object_map->env->counters;
}

static inline uint32_t write_path_now(const struct write_path *path)
{
    return clock_now(&path->object_map->env->clock);
}

static inline uint64_t record_object_bytes(const struct record *record)
{
    return (uint64_t)record->key_size + record->value_size;
}
