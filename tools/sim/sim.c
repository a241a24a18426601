#include "tools/sim/sim.h"

#include <stdlib.h>

#include "base/error.h"
#include "tools/sim/cluster/cluster_model.h"
#include "tools/sim/object_cache.h"
#include "tools/sim/sim_policy.h"

struct sim {
    const struct sim_model *kind;
    void *model;
    struct sim_counts counts;
};

int sim_new(const struct sim_setup *setup, struct sim **sim)
{
    const struct sim_policy *policy = NULL;
    const char *parameter = NULL;
    struct sim_setup complete = *setup;

    int rc = sim_policy_find(setup->policy, &policy, &parameter);
    if (rc < 0)
        return rc;
    if (!setup->capacity || setup->capacity > SIM_MAX_CAPACITY)
        return fail(-EINVAL, "a cache's size must be from 1 to 2^60");
    if (complete.sample_rate <= 0)
        complete.sample_rate = 1;

    struct sim *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->kind = setup->cluster.servers ? &cluster_model
                 : policy->model        ? policy->model
                                        : &object_cache_model;
    rc = made->kind->start(policy, parameter, &complete, &made->model);
    if (rc < 0) {
        free(made);
        return rc;
    }
    *sim = made;
    return 0;
}

void sim_free(struct sim *sim)
{
    if (!sim)
        return;
    sim->kind->stop(sim->model);
    free(sim);
}

int sim_run(struct sim *sim, const struct sim_request *requests, size_t count)
{
    return sim->kind->run(sim->model, requests, count, &sim->counts);
}

const struct sim_counts *sim_counts(const struct sim *sim)
{
    return &sim->counts;
}
