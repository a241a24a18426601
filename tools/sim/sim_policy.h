/* The simulator's policies, in one table. A policy is either an order among single objects, which
 * runs on the object cache (order.h), or a model that is a whole cache by itself. */
#pragma once

#include "tools/sim/sim.h"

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

    /* Instead of an order. A model writes to flash, and has its own way with TTLs. */
    const struct sim_model *model;
    const char *preset; /* tells the model which of its rows this is */

    bool needs_future; /* reads sim_request.reuse_after */
};

/* NULL past the last. */
const struct sim_policy *sim_policy_at(size_t index);

/* Looks up "NAME" or "NAME:PARAMETER". `*parameter` points into `text`, or is NULL. */
int sim_policy_find(const char *text, const struct sim_policy **policy, const char **parameter);
