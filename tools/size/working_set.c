#include "tools/size/working_set.h"

#include <math.h>

#include "base/error.h"
#include "tools/size/sketch_file.h"

int working_set_init(struct working_set *set, const struct size_query *query,
                     const struct lru_stack *exact)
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
        exact = set->own_stack = lru_stack_new(&(struct lru_stack_setup){.sampling.rate = 1});
    set->exact = exact;
    return exact ? 0 : fail_no_memory();
}

void working_set_destroy(struct working_set *set)
{
    lru_stack_free(set->own_stack);
    sketch_free(set->sketch);
    wss_series_destroy(&set->wss_series);
}

static void add_time_point(const struct working_set *set, const struct key_counts *key_counts,
                           struct size_result *result)
{
    struct amount held =
        set->exact ? lru_stack_working_set(set->exact) : sketch_count(set->sketch, set->now);
    struct amount peak = set->exact ? lru_stack_peak(set->exact) : held;

    result->peak.objects = fmax(result->peak.objects, peak.objects);
    result->peak.bytes = fmax(result->peak.bytes, peak.bytes);
    result->time_points[result->time_point_count++] =
        (struct time_point){set->requests, set->wss_series.base_seconds + set->now, held,
                            key_counts_footprint(key_counts)};
}

int working_set_run(struct working_set *set, const struct access *accesses, size_t count,
                    const struct key_counts *key_counts, struct size_result *result)
{
    int rc = set->own_stack ? lru_stack_run(set->own_stack, accesses, count) : 0;

    if (rc == 0 && set->sketch_path)
        rc = wss_series_record(&set->wss_series, set->sketch, accesses, count);
    else if (set->sketch)
        sketch_run(set->sketch, accesses, count);

    set->now = accesses[count - 1].now;
    set->requests += count;
    if (rc < 0 || set->requests % set->requests_per_time_point)
        return rc;

    add_time_point(set, key_counts, result);
    if (result->time_point_count == SIZE_MAX_TIME_POINTS) {
        result->time_point_count /= 2;
        for (size_t i = 0; i < result->time_point_count; i++)
            result->time_points[i] = result->time_points[2 * i + 1];
        set->requests_per_time_point *= 2;
    }
    return 0;
}

int working_set_finish(struct working_set *set, const struct key_counts *key_counts,
                       struct size_result *result)
{
    if (set->requests % set->requests_per_time_point)
        add_time_point(set, key_counts, result);
    result->working_set_is_estimated = !set->exact;
    if (!set->sketch_path)
        return 0;

    set->wss_series.peak = result->peak;
    int rc = wss_series_end(&set->wss_series, set->sketch, set->now);
    return rc < 0 ? rc : sketch_file_write(set->sketch_path, &set->wss_series);
}
