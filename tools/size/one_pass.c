#include "tools/size/one_pass.h"

#include <math.h>
#include <stdlib.h>

#include "base/error.h"

/* A bin for each count of objects costs less than the objects do. An estimate needs few. */
enum { EVERY_COUNT_BITS = 32, EXACT_BYTES_BITS = 12, ESTIMATE_BITS = 7 };

static int ascending(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static struct curve_shape shape_for(struct one_pass *pass, const struct size_query *query,
                                    enum size_unit unit)
{
    struct curve_shape shape = {.precision_bits = EXACT_BYTES_BITS, .marks = pass->marks};

    if (query->method == METHOD_COUNTERSTACKS)
        return (struct curve_shape){.precision_bits = ESTIMATE_BITS};
    if (query->method == METHOD_EXACT && unit == SIZE_OBJECTS)
        return (struct curve_shape){.precision_bits = EVERY_COUNT_BITS};

    for (size_t i = 0; i < query->plan.size_count; i++) {
        if (query->plan.sizes[i].capacity)
            pass->marks[shape.mark_count++] = query->plan.sizes[i].capacity;
    }
    qsort(pass->marks, shape.mark_count, sizeof *pass->marks, ascending);
    return shape;
}

static struct sampling sampling_for(const struct size_query *query)
{
    if (query->method == METHOD_EXACT)
        return (struct sampling){.rate = 1};
    if (query->sample_rate > 0)
        return (struct sampling){query->sample_rate, query->samples};
    return (struct sampling){1, query->samples ? query->samples : SHARDS_DEFAULT_KEYS};
}

int one_pass_init(struct one_pass *pass, const struct size_query *query, enum size_unit unit,
                  bool ignores_expiry)
{
    pass->curve = curve_new(shape_for(pass, query, unit));
    if (!pass->curve)
        return fail_no_memory();

    if (query->method == METHOD_COUNTERSTACKS)
        pass->counters = counter_stack_new(unit, ignores_expiry, pass->curve);
    else
        pass->stack = lru_stack_new(
            &(struct lru_stack_setup){unit, sampling_for(query), ignores_expiry, pass->curve});
    return pass->counters || pass->stack ? 0 : fail_no_memory();
}

void one_pass_destroy(struct one_pass *pass)
{
    counter_stack_free(pass->counters);
    lru_stack_free(pass->stack);
    curve_free(pass->curve);
}

int one_pass_run(struct one_pass *pass, const struct access *accesses, size_t count)
{
    if (pass->counters)
        return counter_stack_run(pass->counters, accesses, count);
    return pass->stack ? lru_stack_run(pass->stack, accesses, count) : 0;
}

int one_pass_finish(struct one_pass *pass)
{
    int rc = pass->counters ? counter_stack_finish(pass->counters) : 0;

    if (rc == 0 && pass->curve)
        curve_finish(pass->curve);
    return rc;
}

struct amount one_pass_misses(const struct one_pass *pass, uint64_t size)
{
    struct amount misses = curve_misses(pass->curve, size);

    return (struct amount){misses.objects, pass->counters ? NAN : misses.bytes};
}
