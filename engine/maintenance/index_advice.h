/* Warns an operator when the index cannot hold enough objects to fill the devices, and names the
 * `memory` that would. It does so as early as it can tell, so that the cache need not run for days
 * to show it. */
#pragma once

#include "engine/config/memory_plan.h"
#include "engine/index/object_map.h"

struct index_advice {
    const struct memory_plan *plan;
    struct object_map *object_map;
    bool has_warned;
};

/* At the open, nothing is known of the objects. It warns if only large ones could fill the devices.
 */
void index_advice_at_open(const struct index_advice *advice);

/* Warns once, when the objects that have been set so far are too small to fill the devices. */
void index_advice_check(struct index_advice *advice);
