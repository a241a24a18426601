/* What the simulator needs of a policy. There are two kinds. An object policy only chooses victims,
 * and runs on the object cache (object_policy.h). A model, such as that of Weir itself, is a whole
 * cache. sim_policy.c lists both kinds. */
#pragma once

#include "tools/sim/sim_types.h"

struct object_policy;
struct sim_policy;

struct sim_model {
    /* `parameter` is what followed the name's colon, or NULL. Neither it nor `setup`, whose
     * sample_rate is never 0, outlives the call. */
    int (*start)(const struct sim_policy *policy, const char *parameter,
                 const struct sim_setup *setup, void **model);
    void (*stop)(void *model);

    /* Adds to `counts`, which is the same in every call. */
    int (*run)(void *model, const struct sim_request *requests, size_t count,
               struct sim_counts *counts);
};

struct sim_policy {
    const char *name;
    const char *summary;
    const char *parameter; /* its name in help, such as "REQUESTS"; NULL if it takes none */

    const struct object_policy *object_policy;
    const struct object_policy *psyche; /* its form under SIM_PSYCHE; NULL if it has none */

    /* Set instead of object_policy. A model writes to flash, and handles TTLs itself. */
    const struct sim_model *model;
    const char *preset; /* settings that this row of the table gives the model */

    bool needs_future; /* reads sim_request.reuse_after */
};
