/* The model as a policy of the simulator: from a size and a few settings to a shape. */
#include "tools/sim/hybrid.h"

#include <stdio.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"

enum { MIN_LOG_OBJECTS = 4, DEFAULT_OBJECT_BYTES = TRACE_DEFAULT_VALUE_BYTES };

#define MAX_BYTES (UINT64_C(1) << 46)

struct settings {
    struct admission_rule rule;
    const struct policy_type *policy;
    double fifo_share; /* negative for the default */
    uint64_t write_budget;
    bool in_dram;
    bool counts_bytes;
    bool filters_always;
};

static int set_admission(struct settings *settings, const char *text)
{
    if (!name_equals(text, "random"))
        return admission_parse(text, &settings->rule);

    /* Its probability is the next setting. */
    settings->rule = (struct admission_rule){.kind = ADMIT_RANDOM, .probability = -1};
    return 0;
}

static int set_eviction(struct settings *settings, const char *text)
{
    return policy_parse(text, &settings->policy);
}

static int set_fifo_share(struct settings *settings, const char *text)
{
    if (parse_decimal(text, &settings->fifo_share) < 0 || settings->fifo_share > 0.9)
        return fail(-EINVAL, "give the FIFO's share of the size, from 0 to 0.9");
    return 0;
}

static int set_write_budget(struct settings *settings, const char *text)
{
    char size[32];
    size_t length = strlen(text);

    length -= length > 2 && name_equals(text + length - 2, "/s") ? 2 : 0;
    snprintf(size, sizeof size, "%.*s", (int)length, text);
    if (length >= sizeof size || parse_size(size, &settings->write_budget) < 0 ||
        !settings->write_budget)
        return fail(-EINVAL, "give bytes a second, as in 20M/s");
    return 0;
}

static int choose(const char *text, const char *off, const char *on, bool *choice)
{
    *choice = name_equals(text, on);
    return *choice || name_equals(text, off) ? 0 : fail(-EINVAL, "use %s or %s", off, on);
}

static int set_minimize(struct settings *settings, const char *text)
{
    return choose(text, "misses", "bytes", &settings->counts_bytes);
}

static int set_filter(struct settings *settings, const char *text)
{
    return choose(text, "full", "always", &settings->filters_always);
}

static int set_medium(struct settings *settings, const char *text)
{
    return choose(text, "flash", "dram", &settings->in_dram);
}

static const struct {
    const char *name;
    int (*set)(struct settings *settings, const char *text);
} setters[] = {
    {"admission", set_admission}, {"eviction", set_eviction},
    {"fifo", set_fifo_share},     {"write_budget", set_write_budget},
    {"minimize", set_minimize},   {"log", set_medium},
    {"filter", set_filter},
};

static const char *name_at(size_t index)
{
    return index < COUNT_OF(setters) ? setters[index].name : NULL;
}

static int apply_one(struct settings *settings, char *text)
{
    if (settings->rule.probability < 0) {
        char rule[80];

        snprintf(rule, sizeof rule, "random:%s", text);
        return admission_parse(rule, &settings->rule);
    }

    char *value = text + strcspn(text, "=");
    if (*value)
        *value++ = '\0';
    for (size_t i = 0; i < COUNT_OF(setters); i++) {
        if (name_equals(text, setters[i].name))
            return setters[i].set(settings, value) < 0
                       ? fail(-EINVAL, "%s=%s: %s", text, value, error_message())
                       : 0;
    }
    return name_refuse("setting", text, name_at);
}

static int apply(struct settings *settings, const char *list)
{
    int rc = 0;

    while (rc == 0 && list) {
        size_t length = strcspn(list, ":");
        char text[64];

        if (length >= sizeof text)
            return fail(-EINVAL, "a setting has at most %zu characters", sizeof text - 1);
        snprintf(text, sizeof text, "%.*s", (int)length, list);
        rc = apply_one(settings, text);
        list = list[length] ? list + length + 1 : NULL;
    }
    return rc;
}

/* The DRAM tier and the log share the size, so that results compare with other policies'. */
static struct hybrid_config shape_for(const struct settings *settings,
                                      const struct sim_setup *setup)
{
    uint32_t unit = setup->unit == SIM_OBJECTS ? DEFAULT_OBJECT_BYTES : 1;
    uint64_t size = MIN(setup->capacity, MAX_BYTES / unit);
    double share = settings->fifo_share >= 0 ? settings->fifo_share
                   : settings->in_dram       ? 0.1
                                             : 0.01;
    uint64_t log_size = size - (uint64_t)(share * (double)size);

    log_size = log_size < MIN_LOG_OBJECTS ? 0 : log_size;
    struct hybrid_config config =
        hybrid_shape(log_size * unit, (size - log_size) * unit, !settings->in_dram);

    if (setup->unit == SIM_OBJECTS) {
        config.object_bytes = unit;
        config.segment_bytes = MAX(config.segment_bytes / unit, 1) * unit;
        config.record_bytes = config.segment_bytes;
        config.fifo_bytes += config.admission.capacity_bytes % config.segment_bytes;
    }
    return config;
}

static int start(const struct sim_policy *policy, const char *parameter,
                 const struct sim_setup *setup, void **model)
{
    struct settings settings = {.policy = policy_type_at(0), .fifo_share = -1};
    struct hybrid *hybrid = NULL;

    int rc = apply(&settings, policy->preset);
    if (rc == 0)
        rc = apply(&settings, parameter);
    if (rc == 0 && settings.rule.probability < 0)
        rc = admission_parse("random:", &settings.rule);
    if (rc < 0)
        return rc;

    struct hybrid_config config = shape_for(&settings, setup);
    config.policy = settings.policy;
    config.admission.rule = settings.rule;
    config.admission.filters_always = settings.filters_always && !settings.in_dram;
    config.admission.counts_bytes = settings.counts_bytes;
    if (settings.write_budget && !settings.in_dram)
        config.admission.write_budget =
            MAX((uint64_t)((double)settings.write_budget * setup->sample_rate), 1);

    rc = hybrid_new(&config, &hybrid);
    *model = hybrid;
    return rc;
}

static void stop(void *model)
{
    hybrid_free(model);
}

static int run(void *model, const struct sim_request *requests, size_t count,
               struct sim_counts *counts)
{
    return hybrid_run(model, requests, count, counts);
}

const struct sim_model hybrid_model = {start, stop, run};
