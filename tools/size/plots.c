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
static void begin_curve(const struct size_answer *answer, const char *title,
                        struct size_point *points, struct size_plot *plot)
{
    size_t count = answer->point_count;
    const struct size_point *middle = &points[count / 2];

    memcpy(points, answer->points, count * sizeof *points);
    qsort(points, count, sizeof *points, smaller_first);
    plot->plot = (struct plot){
        .title = title, .x = {plot->x_label, true}, .y = {plot->y_label}, .series = plot->series};
    plot->axis_name = "size, logarithmic";
    plot->first = size_amount_cell(answer->unit, (double)points[0].size);
    plot->last = size_amount_cell(answer->unit, (double)points[count - 1].size);

    double divisor = label_amounts(plot->x_label, sizeof plot->x_label, "size", answer->unit,
                                   (double)middle->size);
    for (size_t i = 0; i < count; i++)
        plot->x[i] = (double)points[i].size / divisor;
}

void size_curve_plot(const struct size_answer *answer, struct size_plot *plot)
{
    struct size_point points[SIM_PLAN_MOST_ITEMS];
    size_t count = answer->point_count;

    begin_curve(answer, "Miss ratio", points, plot);
    snprintf(plot->y_label, sizeof plot->y_label, "share that misses");

    for (size_t i = 0; i < count; i++)
        plot->y[0][i] = points[i].miss_ratio;
    keep_series(plot, "of gets", count);
    for (size_t i = 0; i < count; i++)
        plot->y[plot->plot.series_count][i] = points[i].miss_ratio_without_ttls;
    keep_series(plot, "of gets, without TTLs", count);
    for (size_t i = 0; i < count; i++)
        plot->y[plot->plot.series_count][i] = answer->has_sizes ? points[i].byte_miss_ratio : NAN;
    keep_series(plot, "of bytes", count);
}

void size_writes_plot(const struct size_answer *answer, struct size_plot *plot)
{
    struct size_point points[SIM_PLAN_MOST_ITEMS];
    double most = 0;

    begin_curve(answer, "Flash writes", points, plot);
    for (size_t i = 0; i < answer->point_count; i++)
        most = fmax(most, points[i].flash_bytes_written);

    double divisor =
        label_amounts(plot->y_label, sizeof plot->y_label, "written", SIZE_BYTES, most);
    for (size_t i = 0; i < answer->point_count; i++)
        plot->y[0][i] = points[i].flash_bytes_written / divisor;
    keep_series(plot, "written", answer->point_count);
}

static void lay_out_time(const struct size_answer *answer, struct size_plot *plot)
{
    const struct moment *moments = answer->moments;
    const struct moment *end = &moments[answer->moment_count - 1];
    uint64_t start = answer->sketch_count ? moments[0].time_seconds : answer->profile.first_seconds;
    uint64_t seconds = end->time_seconds - start;
    bool by_time = end->time_seconds > moments[0].time_seconds;
    bool by_hours = seconds >= 7200;

    snprintf(plot->x_label, sizeof plot->x_label, "%s",
             !by_time   ? "requests"
             : by_hours ? "hours"
                        : "seconds");
    plot->first = by_time ? size_duration_cell(moments[0].time_seconds - start)
                          : size_amount_cell(SIZE_OBJECTS, (double)moments[0].requests);
    plot->last = by_time ? size_duration_cell(seconds)
                         : size_amount_cell(SIZE_OBJECTS, (double)end->requests);
    plot->axis_name = by_time ? "time" : "requests";
    for (size_t i = 0; i < answer->moment_count; i++)
        plot->x[i] = by_time ? (double)(moments[i].time_seconds - start) / (by_hours ? 3600 : 1)
                             : (double)moments[i].requests;
}

void size_working_set_plot(const struct size_answer *answer, enum size_unit unit,
                           struct size_plot *plot)
{
    bool has_shrunk = profile_has_ttls(&answer->profile) || answer->profile.deletes;
    double divisor =
        label_amounts(plot->y_label, sizeof plot->y_label, "Working set", unit,
                      fmax(amount_in(answer->peak, unit), amount_in(answer->footprint, unit)));

    plot->plot =
        (struct plot){.title = plot->y_label, .x = {plot->x_label}, .series = plot->series};
    lay_out_time(answer, plot);
    for (size_t i = 0; i < answer->moment_count; i++) {
        plot->y[0][i] = amount_in(answer->moments[i].working_set, unit) / divisor;
        plot->y[1][i] = has_shrunk ? amount_in(answer->moments[i].footprint, unit) / divisor : NAN;
    }
    keep_series(plot, "unexpired", answer->moment_count);
    keep_series(plot, "ever stored", answer->moment_count);
}
