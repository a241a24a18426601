/* The caches that an experiment simulates: each variant (a policy with a kind of expiry, or in a
 * cluster with a kind of redundancy) at each size. */
#pragma once

#include "tools/sim/sim_policy.h"

#define SIM_PLAN_DEFAULT_POLICIES "fifo,lru,arc,sieve,s3fifo,auto"
#define SIM_PLAN_DEFAULT_CLUSTER_POLICY "auto"
#define SIM_PLAN_DEFAULT_REDUNDANCIES "none,replicas,coded,c2dn"
#define SIM_PLAN_DEFAULT_SIZES "1%,2%,5%,10%,20%,50%"

enum { SIM_PLAN_MAX_ITEMS = 256, SIM_PLAN_MAX_ITEM_BYTES = 255, SIM_PLAN_MAX_CACHES = 4096 };

/* Lists as typed, with commas. NULL gives the default. */
struct sim_plan_request {
    const char *policies;
    const char *sizes;
    const char *expiries;
    const char *unit;
    const char *servers;
    const char *redundancies;
    const char *lost_servers;
    const char *first_lost;
};

/* A policy with one way of expiry, or one kind of redundancy. */
struct sim_plan_variant {
    char policy_text[SIM_PLAN_MAX_ITEM_BYTES + 1];
    char expiry_text[24]; /* empty for a model, which has its own way */
    const struct sim_policy *policy;
    enum sim_expiry expiry;
    uint32_t scan_period_seconds;
    enum sim_redundancy redundancy;
};

struct sim_plan_size {
    double percent;    /* of the footprint; 0 for a size given as a number */
    uint64_t capacity; /* for a percentage, 0 until sim_plan_resolve */
};

struct sim_plan {
    enum sim_unit unit;
    bool compares_expiries;
    struct sim_cluster_setup cluster; /* but for the redundancy, which is each variant's own */
    struct sim_plan_variant variants[SIM_PLAN_MAX_ITEMS];
    size_t variant_count;
    struct sim_plan_size sizes[SIM_PLAN_MAX_ITEMS];
    size_t size_count;
};

/* Checks all that can be checked without the trace. `plan` starts zeroed. */
int sim_plan_parse(const struct sim_plan_request *request, struct sim_plan *plan);

/* Whether a first pass must count the trace's rows, keys and bytes. */
bool sim_plan_needs_footprint(const struct sim_plan *plan);
bool sim_plan_needs_future(const struct sim_plan *plan);

/* Turns percentages into capacities, rounded down but at least 1. */
void sim_plan_resolve(struct sim_plan *plan, uint64_t footprint);

struct sim_setup sim_plan_setup(const struct sim_plan *plan, const struct sim_plan_variant *variant,
                                uint64_t capacity);

/* "objects" or "bytes". */
const char *sim_plan_unit_name(const struct sim_plan *plan);
