/* The plots of `weir size`, for both the terminal and the HTML report. */
#pragma once

#include "tools/lib/report/plot.h"
#include "tools/size/report_text.h"

/* `plot` points into the other fields, so the struct must not be copied. */
struct size_plot {
    struct plot plot;
    struct plot_series series[3];
    double x[SIM_PLAN_MAX_ITEMS];
    double y[3][SIM_PLAN_MAX_ITEMS];
    char x_label[48], y_label[48];

    /* For the x axis in a terminal, whose ends have their own units. */
    const char *axis_name;
    struct cell first, last;
};

/* size_curve_plot and size_writes_plot need a result with at least one point. */
void size_curve_plot(const struct size_result *result, struct size_plot *plot);
void size_working_set_plot(const struct size_result *result, enum size_unit unit,
                           struct size_plot *plot);

/* Has no series unless the policy writes to flash. */
void size_writes_plot(const struct size_result *result, struct size_plot *plot);
