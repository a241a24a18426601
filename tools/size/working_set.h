/* Tracks the working set (the objects that have not expired or been deleted) through a trace,
 * either exactly or with a sketch, which it can save. */
#pragma once

#include "tools/size/curves/lru_stack.h"
#include "tools/size/curves/wss_series.h"
#include "tools/size/size_query.h"

/* Starts zeroed. */
struct working_set {
    const struct lru_stack *exact; /* NULL if it is estimated */
    struct lru_stack *own_stack;
    struct sketch *sketch;
    struct wss_series wss_series;
    const char *sketch_path;

    uint64_t requests;
    uint64_t requests_per_time_point;
    uint32_t now;
};

/* `exact` is a stack of all keys that the caller runs anyway, or NULL. Call working_set_destroy
 * afterwards, also after a failure. */
int working_set_init(struct working_set *set, const struct size_query *query,
                     const struct lru_stack *exact);
void working_set_destroy(struct working_set *set);

/* How many accesses may be run before the next time point is taken. */
static inline uint64_t working_set_until_next_point(const struct working_set *set)
{
    return set->requests_per_time_point - set->requests % set->requests_per_time_point;
}

/* Call it after the key counts and the caller's stack have had the same accesses. */
int working_set_run(struct working_set *set, const struct access *accesses, size_t count,
                    const struct key_counts *key_counts, struct size_result *result);

int working_set_finish(struct working_set *set, const struct key_counts *key_counts,
                       struct size_result *result);
