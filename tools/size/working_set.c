#include "tools/size/working_set.h"

#include <math.h>

#include "base/error.h"
#include "tools/size/sketch_file.h"

int working_set_init(struct working_set *set, const struct size_query *query,
                     const struct stack *exact)
{
    set->requests_per_time_point = 1;
    set->sketch_path = query->sketch_path;

    if (query->estimates_working_set || query->sketch_path) {
        set->sketch = sketch_new();
        if (!set->sketch)
            return fail_no_memory();
    }
    if (query->estimates_working_set)
        return 0;

    if (!exact)
        exact = set->own_stack = stack_new(&(struct stack_setup){.sampling.rate = 1});
    set->exact = exact;
    return exact ? 0 : fail_no_memory();
}

void working_set_destroy(struct working_set *set)
{
    stack_free(set->own_stack);
    sketch_free(set->sketch);
    chronicle_destroy(&set->chronicle);
}

static void add_time_point(const struct working_set *set, const struct census *census,
                           struct size_result *result)
{
    struct amount held =
        set->exact ? stack_working_set(set->exact) : sketch_count(set->sketch, set->now);
    struct amount peak = set->exact ? stack_peak(set->exact) : held;

    result->peak.objects = fmax(result->peak.objects, peak.objects);
    result->peak.bytes = fmax(result->peak.bytes, peak.bytes);
    result->time_points[result->time_point_count++] = (struct time_point){
        set->requests, set->chronicle.base_seconds + set->now, held, census_footprint(census)};
}

int working_set_run(struct working_set *set, const struct access *accesses, size_t count,
                    const struct census *census, struct size_result *result)
{
    int rc = set->own_stack ? stack_run(set->own_stack, accesses, count) : 0;

    if (rc == 0 && set->sketch_path)
        rc = chronicle_record(&set->chronicle, set->sketch, accesses, count);
    else if (set->sketch)
        sketch_run(set->sketch, accesses, count);

    set->now = accesses[count - 1].now;
    set->requests += count;
    if (rc < 0 || set->requests % set->requests_per_time_point)
        return rc;

    add_time_point(set, census, result);
    if (result->time_point_count == SIZE_MAX_TIME_POINTS) {
        result->time_point_count /= 2;
        for (size_t i = 0; i < result->time_point_count; i++)
            result->time_points[i] = result->time_points[2 * i + 1];
        set->requests_per_time_point *= 2;
    }
    return 0;
}

int working_set_finish(struct working_set *set, const struct census *census,
                       struct size_result *result)
{
    if (set->requests % set->requests_per_time_point)
        add_time_point(set, census, result);
    result->working_set_is_estimated = !set->exact;
    if (!set->sketch_path)
        return 0;

    set->chronicle.peak = result->peak;
    int rc = chronicle_end(&set->chronicle, set->sketch, set->now);
    return rc < 0 ? rc : sketch_file_write(set->sketch_path, &set->chronicle);
}
