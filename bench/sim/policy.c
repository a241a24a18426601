#include "bench/sim/policy.h"

#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/names.h"
#include "bench/sim/order.h"

/* Each is defined in the file of its name in policies/. */
extern const struct order lru_order;

static const struct sim_policy policies[] = {
    {.name = "lru", .summary = "least recently used", .order = &lru_order},
};

const struct sim_policy *sim_policy_at(size_t index)
{
    return index < COUNT_OF(policies) ? &policies[index] : NULL;
}

static const char *name_at(size_t index)
{
    return index < COUNT_OF(policies) ? policies[index].name : NULL;
}

int sim_policy_find(const char *text, const struct sim_policy **policy, const char **parameter)
{
    size_t length = strcspn(text, ":");
    char name[64];

    snprintf(name, sizeof name, "%.*s", (int)MIN(length, sizeof name), text);
    *parameter = text[length] ? text + length + 1 : NULL;

    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        if (!names_equal(name, policies[i].name))
            continue;
        if (*parameter && !policies[i].parameter)
            return fail(-EINVAL, "policy %s takes no parameter", policies[i].name);
        *policy = &policies[i];
        return 0;
    }
    return names_refuse("policy", name, name_at);
}
