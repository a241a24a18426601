#include "engine/maintenance/index_advice.h"

#include <inttypes.h>

#include "base/units.h"

enum {
    LARGE_OBJECT_BYTES = 32 << 10,
    COMMON_OBJECT_BYTES = 4 << 10,
    OBJECTS_TO_JUDGE_BY = 100000,
};

static void warn(const struct index_advice *advice, const char *finding, uint64_t object_bytes)
{
    const struct memory_plan *plan = advice->plan;
    uint64_t wanted = plan->capacity_bytes / object_bytes;
    uint64_t percent = 100 * plan->objects / MAX(wanted, 1);
    struct size_text memory = format_size(memory_plan_memory_for(plan, wanted));

    if (plan->index_is_bound_by_memory)
        logger_write(&advice->object_map->env->logger, LOGGER_WARNING,
                     "%s at %" PRIu64 " objects, and objects of %s then fill only %" PRIu64
                     "%% of the capacity: to fill it with such objects, raise memory to %s",
                     finding, plan->objects, format_size(object_bytes).text, percent, memory.text);
    else
        logger_write(
            &advice->object_map->env->logger, LOGGER_WARNING,
            "%s at %" PRIu64 " objects, and objects of %s then fill only %" PRIu64
            "%% of the capacity: raise the option objects to %" PRIu64 ", with memory=%s or more",
            finding, plan->objects, format_size(object_bytes).text, percent, wanted, memory.text);
}

void index_advice_at_open(const struct index_advice *advice)
{
    const struct memory_plan *plan = advice->plan;

    if (plan->index_is_bound_by_memory && plan->capacity_bytes / plan->objects > LARGE_OBJECT_BYTES)
        warn(advice, "the index can grow until it is full", COMMON_OBJECT_BYTES);
}

void index_advice_check(struct index_advice *advice)
{
    const struct memory_plan *plan = advice->plan;
    struct counters *counters = &advice->object_map->env->counters;
    uint64_t objects = index_count_estimate(advice->object_map->index);
    bool is_full = counters_total(counters, COUNT_INDEX_EVICTED_OBJECTS) > 0;

    /* Whoever chose the number of objects may know that there will be no more. */
    if (advice->has_warned ||
        !(is_full || (plan->index_is_bound_by_memory && objects >= OBJECTS_TO_JUDGE_BY)))
        return;

    uint64_t sets = counters_total(counters, COUNT_SETS);
    uint64_t object_bytes =
        counters_total(counters, COUNT_SET_BYTES) / MAX(sets, 1) + plan->object_overhead_bytes;
    if (sets < MIN(objects / 2, OBJECTS_TO_JUDGE_BY) ||
        plan->objects >= plan->capacity_bytes / 8 * 7 / object_bytes)
        return;

    advice->has_warned = true;
    warn(advice, is_full ? "the index is full" : "the index is going to be full", object_bytes);
}
