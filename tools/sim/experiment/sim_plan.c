#include "tools/sim/experiment/sim_plan.h"

#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "placement/placement.h"
#include "tools/lib/report/terminal.h"
#include "tools/sim/cluster/cluster_model.h"
#include "tools/sim/expiry.h"
#include "tools/sim/sim.h"

#define DEFAULT_PSYCHE_POLICIES "lru,lfu,s3fifo"

enum { DEFAULT_SCAN_PERIOD_SECONDS = 10, MAX_WAYS = 16, TRIAL_CAPACITY = 1 << 20 };

struct parser {
    struct sim_plan *plan;
    bool unit_is_given;
    struct sim_plan_variant ways[MAX_WAYS]; /* of expiry, or in a cluster of redundancy */
    size_t way_count;
    bool has_psyche;
};

static const char *unit_name(size_t unit)
{
    static const char *const names[] = {[SIM_OBJECTS] = "objects", [SIM_BYTES] = "bytes"};

    return unit < COUNT_OF(names) ? names[unit] : NULL;
}

static int find_name(const char *typed, const char *(*name_at)(size_t index))
{
    for (size_t index = 0; name_at(index); index++) {
        if (name_equals(typed, name_at(index)))
            return (int)index;
    }
    return -1;
}

/* Gives `take` each item of a list, without the spaces around it. */
static int take_list(struct parser *parser, const char *flag, const char *list,
                     int (*take)(struct parser *parser, char *item))
{
    for (const char *rest = list;; rest++) {
        char item[SIM_PLAN_MAX_ITEM_BYTES + 1];

        rest += strspn(rest, " ");
        size_t span = strcspn(rest, ",");
        size_t length = span;
        while (length && rest[length - 1] == ' ')
            length--;
        if (!length)
            return fail(-EINVAL, "%s=%.100s: an item of the list is empty", flag, list);
        if (length > SIM_PLAN_MAX_ITEM_BYTES)
            return fail(-EINVAL, "%s: an item may have %d characters", flag,
                        SIM_PLAN_MAX_ITEM_BYTES);

        snprintf(item, sizeof item, "%.*s", (int)length, rest);
        int rc = take(parser, item);
        if (rc < 0)
            return fail(rc, "%s %.*s: %s", flag, (int)length, rest, error_message());

        rest += span;
        if (!*rest)
            return 0;
    }
}

static int take_expiry(struct parser *parser, char *item)
{
    uint64_t period = DEFAULT_SCAN_PERIOD_SECONDS;
    char *parameter = item;

    int kind = find_name(strsep(&parameter, ":"), expiry_name);
    if (kind < 0)
        return fail(-EINVAL, "use proactive, lazy, periodic, periodic:SECONDS or psyche");
    if (parameter && kind != SIM_PERIODIC)
        return fail(-EINVAL, "only periodic takes a parameter");
    if (parameter && (parse_count(parameter, &period) < 0 || !period || period > UINT32_MAX))
        return fail(-EINVAL, "the period is a whole number of seconds, from 1 to %u", UINT32_MAX);
    if (parser->way_count == MAX_WAYS)
        return fail(-EINVAL, "the list may have %d items", MAX_WAYS);

    struct sim_plan_variant *expiry = &parser->ways[parser->way_count++];
    expiry->expiry = (enum sim_expiry)kind;
    expiry->scan_period_seconds = (uint32_t)period;
    snprintf(expiry->expiry_text, sizeof expiry->expiry_text, parameter ? "%s:%u" : "%s",
             expiry_name((size_t)kind), expiry->scan_period_seconds);
    parser->has_psyche |= kind == SIM_PSYCHE;
    return 0;
}

static int take_redundancy(struct parser *parser, char *item)
{
    int kind = find_name(item, redundancy_name);
    if (kind < 0)
        return fail(-EINVAL, "use none, replicas, coded or c2dn");
    if (parser->way_count == MAX_WAYS)
        return fail(-EINVAL, "the list may have %d items", MAX_WAYS);

    parser->ways[parser->way_count++].redundancy = (enum sim_redundancy)kind;
    return 0;
}

static int take_percentage(char *item, struct sim_plan_size *size)
{
    item[strcspn(item, " %")] = '\0';

    int rc = parse_decimal(item, &size->percent);
    if (rc == 0 && (size->percent <= 0 || size->percent > 1000))
        return fail(-EINVAL, "a percentage must be above 0 and at most 1000");
    return rc;
}

static int take_amount(struct parser *parser, const char *item, struct sim_plan_size *size)
{
    const char *suffix = item + strspn(item, "0123456789. ");

    if (!*suffix && strchr(item, '.'))
        return fail(-EINVAL, "a fraction needs a unit, as in 0.5%% or 0.5G");

    int rc = parse_size(item, &size->capacity);
    if (rc < 0)
        return rc;
    if (!size->capacity || size->capacity > SIM_MAX_CAPACITY)
        return fail(-EINVAL, "a size must be from 1 to 2^60");

    if (*suffix && !parser->unit_is_given)
        parser->plan->unit = SIM_BYTES;
    if (strpbrk(suffix, "bB") && parser->plan->unit == SIM_OBJECTS)
        return fail(-EINVAL, "this is a size in bytes, but --unit is objects");
    return 0;
}

static int take_size(struct parser *parser, char *item)
{
    struct sim_plan *plan = parser->plan;
    const char *after_number = item + strcspn(item, " %");

    if (plan->size_count == SIM_PLAN_MAX_ITEMS)
        return fail(-EINVAL, "the list may have %d items", SIM_PLAN_MAX_ITEMS);

    struct sim_plan_size *size = &plan->sizes[plan->size_count++];
    return strcmp(after_number + strspn(after_number, " "), "%") == 0
               ? take_percentage(item, size)
               : take_amount(parser, item, size);
}

/* Only a policy itself can tell whether it likes its parameter, and has what it needs to run. */
static int try_variant(const struct sim_plan *plan, const struct sim_plan_variant *variant)
{
    struct sim_setup setup = sim_plan_setup(plan, variant, TRIAL_CAPACITY);
    struct sim *sim = NULL;

    int rc = sim_new(&setup, &sim);
    sim_free(sim);
    return rc;
}

static int add_variants(struct parser *parser, const char *text, const struct sim_policy *policy,
                        bool skips_failures)
{
    struct sim_plan *plan = parser->plan;
    bool has_own_way = policy->model && !plan->cluster.servers;

    for (size_t i = 0; i < (has_own_way ? 1 : parser->way_count); i++) {
        struct sim_plan_variant variant =
            has_own_way ? (struct sim_plan_variant){0} : parser->ways[i];

        variant.policy = policy;
        snprintf(variant.policy_text, sizeof variant.policy_text, "%s", text);
        if (plan->variant_count == SIM_PLAN_MAX_ITEMS)
            return fail(-EINVAL, "policies times %s may be at most %d",
                        plan->cluster.servers ? "redundancies" : "expiries", SIM_PLAN_MAX_ITEMS);

        int rc = try_variant(plan, &variant);
        if (rc == 0)
            plan->variants[plan->variant_count++] = variant;
        else if (!skips_failures)
            return rc;
        else if (rc != -EINVAL) /* not just one that needs a parameter, or another expiry */
            terminal_note("leaving out %s: %s", text, error_message());
    }
    return 0;
}

static int take_policy(struct parser *parser, char *item)
{
    const struct sim_policy *policy = NULL;
    const char *parameter = NULL;
    int rc = 0;

    if (name_equals(item, "all")) {
        for (size_t i = 0; rc == 0 && (policy = sim_policy_at(i)); i++)
            rc = add_variants(parser, policy->name, policy, true);
        return rc;
    }

    rc = sim_policy_find(item, &policy, &parameter);
    return rc < 0 ? rc : add_variants(parser, item, policy, false);
}

/* Leaves `number` as it is if the flag was not given. */
static int take_number(const char *flag, const char *text, unsigned least, unsigned most,
                       unsigned *number)
{
    uint64_t count = *number;

    if (text && (parse_count(text, &count) < 0 || count < least || count > most))
        return fail(-EINVAL, "%s %.100s: use %u to %u", flag, text, least, most);
    *number = (unsigned)count;
    return 0;
}

static int take_loss(const struct sim_plan_request *request, struct sim_cluster_setup *cluster)
{
    unsigned first_lost = 1;

    int rc = take_number("--lose", request->lost_servers, 0, cluster->servers - 1,
                         &cluster->lost_servers);
    if (rc < 0)
        return fail(rc, "%s, so that a server remains", error_message());
    if (request->first_lost && !cluster->lost_servers)
        return fail(-EINVAL, "--first-lost needs --lose");

    rc = take_number("--first-lost", request->first_lost, 1, cluster->servers, &first_lost);
    cluster->first_lost = first_lost - 1;
    return rc;
}

static int take_cluster(struct parser *parser, const struct sim_plan_request *request)
{
    struct sim_plan *plan = parser->plan;

    if (request->expiries)
        return fail(-EINVAL, "--expiry does not apply with --servers: a server's expired objects "
                             "leave when its log comes round to them");
    if (request->unit && plan->unit != SIM_BYTES)
        return fail(-EINVAL, "--unit objects does not apply with --servers: a cluster stores parts "
                             "of objects, so its size is in bytes");
    plan->unit = SIM_BYTES;

    int rc = take_number("--servers", request->servers, 1, MAX_MEMBERS, &plan->cluster.servers);
    if (rc == 0)
        rc = take_loss(request, &plan->cluster);
    if (rc == 0)
        rc =
            take_list(parser, "--redundancy",
                      request->redundancies ? request->redundancies : SIM_PLAN_DEFAULT_REDUNDANCIES,
                      take_redundancy);
    return rc;
}

static int take_single_cache(struct parser *parser, const struct sim_plan_request *request)
{
    const char *cluster_flag = request->redundancies   ? "--redundancy"
                               : request->lost_servers ? "--lose"
                               : request->first_lost   ? "--first-lost"
                                                       : NULL;
    if (cluster_flag)
        return fail(-EINVAL, "%s needs --servers", cluster_flag);

    return take_list(parser, "--expiry",
                     request->expiries ? request->expiries : expiry_name(SIM_PROACTIVE),
                     take_expiry);
}

int sim_plan_parse(const struct sim_plan_request *request, struct sim_plan *plan)
{
    struct parser parser = {.plan = plan, .unit_is_given = request->unit != NULL};

    int unit = request->unit ? find_name(request->unit, unit_name) : SIM_OBJECTS;
    if (unit < 0)
        return fail(-EINVAL, "--unit %.100s: use objects or bytes", request->unit);
    plan->unit = (enum sim_unit)unit;

    int rc =
        request->servers ? take_cluster(&parser, request) : take_single_cache(&parser, request);
    if (rc == 0)
        rc = take_list(&parser, "--size", request->sizes ? request->sizes : SIM_PLAN_DEFAULT_SIZES,
                       take_size);

    const char *defaults = request->servers    ? SIM_PLAN_DEFAULT_CLUSTER_POLICY
                           : parser.has_psyche ? DEFAULT_PSYCHE_POLICIES
                                               : SIM_PLAN_DEFAULT_POLICIES;
    if (rc == 0)
        rc = take_list(&parser, "--policy", request->policies ? request->policies : defaults,
                       take_policy);
    if (rc == 0 && plan->variant_count * plan->size_count > SIM_PLAN_MAX_CACHES)
        return fail(-EINVAL, "these are %zu caches, and one run may have %d",
                    plan->variant_count * plan->size_count, SIM_PLAN_MAX_CACHES);

    plan->compares_expiries = request->expiries != NULL;
    return rc;
}

bool sim_plan_needs_footprint(const struct sim_plan *plan)
{
    for (size_t i = 0; i < plan->size_count; i++) {
        if (plan->sizes[i].percent > 0)
            return true;
    }
    return plan->cluster.servers > 0;
}

bool sim_plan_needs_future(const struct sim_plan *plan)
{
    for (size_t i = 0; i < plan->variant_count; i++) {
        if (plan->variants[i].policy->needs_future)
            return true;
    }
    return false;
}

void sim_plan_resolve(struct sim_plan *plan, uint64_t footprint)
{
    for (struct sim_plan_size *size = plan->sizes; size < plan->sizes + plan->size_count; size++) {
        /* The nudge keeps 0.7% of 1,000 from falling short of 7. */
        double exact = (double)footprint * size->percent / 100 * (1 + 1e-14);

        if (size->percent > 0)
            size->capacity = (uint64_t)MIN(MAX(exact, 1), (double)SIM_MAX_CAPACITY);
    }
}

struct sim_setup sim_plan_setup(const struct sim_plan *plan, const struct sim_plan_variant *variant,
                                uint64_t capacity)
{
    struct sim_setup setup = {
        .policy = variant->policy_text,
        .capacity = capacity,
        .unit = plan->unit,
        .expiry = variant->expiry,
        .scan_period_seconds = variant->scan_period_seconds,
        .cluster = plan->cluster,
    };

    setup.cluster.redundancy = variant->redundancy;
    return setup;
}

const char *sim_plan_unit_name(const struct sim_plan *plan)
{
    return unit_name(plan->unit);
}
