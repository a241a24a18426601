#include "tools/size/plots.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"

/* Axes count in thousands, so bytes are shown in the binary unit that keeps their numbers small. */
static double label_amounts(char *label, size_t size, const char *what, enum size_unit unit,
                            double largest)
{
    static const char *const names[] = {"B", "KiB", "MiB", "GiB", "TiB"};
    size_t power = 0;

    while (unit == SIZE_BYTES && power + 1 < COUNT_OF(names) &&
           largest >= pow(1024, (double)power + 1))
        power++;
    snprintf(label, size, "%s (%s)", what, unit == SIZE_BYTES ? names[power] : "objects");
    return pow(1024, (double)power);
}

/* Keeps the values that were put in the next free row of `y`, unless the first is missing. */
static void keep_series(struct size_plot *plot, const char *name, size_t count)
{
    size_t at = plot->plot.series_count;

    plot->series[at] = (struct plot_series){name, plot->x, plot->y[at], count};
    plot->plot.series_count += count && !isnan(plot->y[at][0]);
}

static int smaller_first(const void *a, const void *b)
{
    const struct size_point *x = a, *y = b;

    return (x->size > y->size) - (x->size < y->size);
}

/* Starts a plot over the sizes, and sorts the points into `points`. */
static void begin_curve(const struct size_result *result, const char *title,
                        struct size_point *points, struct size_plot *plot)
{
    size_t count = result->point_count;
    const struct size_point *middle = &points[count / 2];

    memcpy(points, result->points, count * sizeof *points);
    qsort(points, count, sizeof *points, smaller_first);
    plot->plot = (struct plot){.title = title,
                               .x = {plot->x_label, true},
                               .y = {.label = plot->y_label},
                               .series = plot->series};
    plot->axis_name = "size, logarithmic";
    plot->first = size_amount_cell(result->unit, (double)points[0].size);
    plot->last = size_amount_cell(result->unit, (double)points[count - 1].size);

    double divisor = label_amounts(plot->x_label, sizeof plot->x_label, "size", result->unit,
                                   (double)middle->size);
    for (size_t i = 0; i < count; i++)
        plot->x[i] = (double)points[i].size / divisor;
}

void size_curve_plot(const struct size_result *result, struct size_plot *plot)
{
    struct size_point points[SIM_PLAN_MAX_ITEMS];
    size_t count = result->point_count;

    begin_curve(result, "Miss ratio", points, plot);
    snprintf(plot->y_label, sizeof plot->y_label, "share that misses");

    for (size_t i = 0; i < count; i++)
        plot->y[0][i] = points[i].miss_ratio;
    keep_series(plot, "of gets", count);
    for (size_t i = 0; i < count; i++)
        plot->y[plot->plot.series_count][i] = points[i].miss_ratio_without_ttls;
    keep_series(plot, "of gets, without TTLs", count);
    for (size_t i = 0; i < count; i++)
        plot->y[plot->plot.series_count][i] = result->has_sizes ? points[i].byte_miss_ratio : NAN;
    keep_series(plot, "of bytes", count);
}

void size_writes_plot(const struct size_result *result, struct size_plot *plot)
{
    struct size_point points[SIM_PLAN_MAX_ITEMS];
    double most = 0;

    begin_curve(result, "Flash writes", points, plot);
    for (size_t i = 0; i < result->point_count; i++)
        most = fmax(most, points[i].flash_bytes_written);

    double divisor =
        label_amounts(plot->y_label, sizeof plot->y_label, "written", SIZE_BYTES, most);
    for (size_t i = 0; i < result->point_count; i++)
        plot->y[0][i] = points[i].flash_bytes_written / divisor;
    keep_series(plot, "written", result->point_count);
}

static void lay_out_time(const struct size_result *result, struct size_plot *plot)
{
    const struct time_point *time_points = result->time_points;
    const struct time_point *end = &time_points[result->time_point_count - 1];
    uint64_t start =
        result->sketch_count ? time_points[0].time_seconds : result->profile.first_seconds;
    uint64_t seconds = end->time_seconds - start;
    bool by_time = end->time_seconds > time_points[0].time_seconds;
    bool by_hours = seconds >= 7200;

    snprintf(plot->x_label, sizeof plot->x_label, "%s",
             !by_time   ? "requests"
             : by_hours ? "hours"
                        : "seconds");
    plot->first = by_time ? size_duration_cell(time_points[0].time_seconds - start)
                          : size_amount_cell(SIZE_OBJECTS, (double)time_points[0].requests);
    plot->last = by_time ? size_duration_cell(seconds)
                         : size_amount_cell(SIZE_OBJECTS, (double)end->requests);
    plot->axis_name = by_time ? "time" : "requests";
    for (size_t i = 0; i < result->time_point_count; i++)
        plot->x[i] = by_time ? (double)(time_points[i].time_seconds - start) / (by_hours ? 3600 : 1)
                             : (double)time_points[i].requests;
}

void size_working_set_plot(const struct size_result *result, enum size_unit unit,
                           struct size_plot *plot)
{
    bool has_shrunk = profile_has_ttls(&result->profile) || result->profile.deletes;
    double divisor =
        label_amounts(plot->y_label, sizeof plot->y_label, "Working set", unit,
                      fmax(amount_in(result->peak, unit), amount_in(result->footprint, unit)));

    plot->plot = (struct plot){
        .title = plot->y_label, .x = {.label = plot->x_label}, .series = plot->series};
    lay_out_time(result, plot);
    for (size_t i = 0; i < result->time_point_count; i++) {
        plot->y[0][i] = amount_in(result->time_points[i].working_set, unit) / divisor;
        plot->y[1][i] =
            has_shrunk ? amount_in(result->time_points[i].footprint, unit) / divisor : NAN;
    }
    keep_series(plot, "unexpired", result->time_point_count);
    keep_series(plot, "ever stored", result->time_point_count);
}
