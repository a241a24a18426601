#include "tools/sim/sim_policy.h"

#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "tools/sim/hybrid.h"
#include "tools/sim/object_policy.h"

/* Each is defined in the file of its name in policies/. */
extern const struct object_policy fifo_object_policy, clock_object_policy, slru_object_policy,
    lfu_object_policy, arc_object_policy, sieve_object_policy;
extern const struct object_policy s3fifo_object_policy, qdlp_object_policy, s3fifo_d_object_policy,
    belady_object_policy;
extern const struct object_policy psyche_lru_object_policy, psyche_lfu_object_policy,
    psyche_s3fifo_object_policy;
extern const struct object_policy lru_object_policy, lhd_object_policy, halflife_object_policy;

#define WEIR(row_name, row_summary, row_preset)                                                    \
    {                                                                                              \
        .name = (row_name), .summary = (row_summary), .parameter = "SETTINGS",                     \
        .model = &hybrid_model, .preset = (row_preset)                                             \
    }

static const struct sim_policy policies[] = {
    {.name = "fifo", .summary = "first in, first out", .object_policy = &fifo_object_policy},
    {.name = "lru",
     .summary = "least recently used",
     .object_policy = &lru_object_policy,
     .psyche = &psyche_lru_object_policy},
    {.name = "clock",
     .summary = "FIFO with a second chance",
     .object_policy = &clock_object_policy},
    {.name = "slru", .summary = "LRU in four segments", .object_policy = &slru_object_policy},
    {.name = "lfu",
     .summary = "least frequently used",
     .object_policy = &lfu_object_policy,
     .psyche = &psyche_lfu_object_policy},
    {.name = "arc", .summary = "adaptive replacement", .object_policy = &arc_object_policy},
    {.name = "sieve",
     .summary = "CLOCK whose survivors keep their place",
     .object_policy = &sieve_object_policy},
    {.name = "qdlp",
     .summary = "a small FIFO and a ghost queue before a 2-bit CLOCK",
     .object_policy = &qdlp_object_policy},
    {.name = "s3fifo",
     .summary = "small, main and ghost FIFO queues",
     .object_policy = &s3fifo_object_policy,
     .psyche = &psyche_s3fifo_object_policy},
    {.name = "s3fifo-d",
     .summary = "S3-FIFO whose queues adapt their sizes",
     .object_policy = &s3fifo_d_object_policy},
    {.name = "lhd", .summary = "least hit density", .object_policy = &lhd_object_policy},
    {.name = "halflife",
     .summary = "lowest decayed score; the parameter is the half-life",
     .parameter = "REQUESTS",
     .object_policy = &halflife_object_policy},
    {.name = "belady",
     .summary = "evicts what is needed last; it reads the future",
     .object_policy = &belady_object_policy,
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
        if (!name_equals(name, policies[i].name))
            continue;
        if (*parameter && !policies[i].parameter)
            return fail(-EINVAL, "policy %s takes no parameter", policies[i].name);
        *policy = &policies[i];
        return 0;
    }
    return name_refuse("policy", name, name_at);
}
