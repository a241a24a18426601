#include "tools/sim/sim_policy.h"

#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/names.h"
#include "tools/sim/hybrid.h"
#include "tools/sim/object_policy.h"

/* Each is defined in the file of its name in policies/. */
extern const struct order fifo_order, clock_order, slru_order, lfu_order, arc_order, sieve_order;
extern const struct order s3fifo_order, qdlp_order, s3fifo_d_order, belady_order;
extern const struct order psyche_lru_order, psyche_lfu_order, psyche_s3fifo_order;
extern const struct order lru_order, lhd_order, halflife_order;

#define WEIR(row_name, row_summary, row_preset)                                                    \
    {                                                                                              \
        .name = (row_name), .summary = (row_summary), .parameter = "SETTINGS",                     \
        .model = &hybrid_model, .preset = (row_preset)                                             \
    }

static const struct sim_policy policies[] = {
    {.name = "fifo", .summary = "first in, first out", .order = &fifo_order},
    {.name = "lru",
     .summary = "least recently used",
     .order = &lru_order,
     .psyche = &psyche_lru_order},
    {.name = "clock", .summary = "FIFO with a second chance", .order = &clock_order},
    {.name = "slru", .summary = "LRU in four segments", .order = &slru_order},
    {.name = "lfu",
     .summary = "least frequently used",
     .order = &lfu_order,
     .psyche = &psyche_lfu_order},
    {.name = "arc", .summary = "adaptive replacement", .order = &arc_order},
    {.name = "sieve", .summary = "CLOCK whose survivors keep their place", .order = &sieve_order},
    {.name = "qdlp",
     .summary = "a small FIFO and a ghost queue before a 2-bit CLOCK",
     .order = &qdlp_order},
    {.name = "s3fifo",
     .summary = "small, main and ghost FIFO queues",
     .order = &s3fifo_order,
     .psyche = &psyche_s3fifo_order},
    {.name = "s3fifo-d",
     .summary = "S3-FIFO whose queues adapt their sizes",
     .order = &s3fifo_d_order},
    {.name = "lhd", .summary = "least hit density", .order = &lhd_order},
    {.name = "halflife",
     .summary = "lowest decayed score; the parameter is the half-life",
     .parameter = "REQUESTS",
     .order = &halflife_order},
    {.name = "belady",
     .summary = "evicts what is needed last; it reads the future",
     .order = &belady_order,
     .needs_future = true},

    WEIR("auto", "Weir's defaults: learned admission and carrying", "eviction=auto"),
    WEIR("ghost", "Weir with admission=ghost eviction=fifo", "eviction=fifo:admission=ghost"),
    WEIR("admit-all", "Weir with admission=all eviction=fifo", "eviction=fifo:admission=all"),
    WEIR("random", "random:P is Weir with admission=random:P eviction=fifo",
         "eviction=fifo:admission=random"),
    WEIR("log-fifo", "Weir with eviction=fifo", "eviction=fifo"),
    WEIR("log-s3fifo", "Weir with eviction=s3fifo", "eviction=s3fifo"),
    WEIR("log-sieve", "Weir with eviction=sieve", "eviction=sieve"),
    WEIR("merge", "Weir with eviction=merge", "eviction=merge"),
    WEIR("log-lhd", "Weir with eviction=lhd", "eviction=lhd"),
    WEIR("log-halflife", "Weir with eviction=halflife", "eviction=halflife"),
    WEIR("learned", "Weir with eviction=learned", "eviction=learned"),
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
