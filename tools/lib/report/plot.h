/* Line and bar plots, as SVG figures for the page of html.h. A series' colour follows from its
 * position, so list the same things in the same order in every plot. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

/* A point that is not finite, or not positive on a logarithmic axis, leaves a gap. */
struct plot_series {
    const char *name;
    const double *x; /* NULL in a plot with categories */
    const double *y;
    size_t count;
};

struct plot_axis {
    const char *label; /* with the unit; may be NULL */
    bool logarithmic;  /* a linear y axis always includes 0 */
};

struct plot {
    const char *title;
    struct plot_axis x;
    struct plot_axis y;
    const struct plot_series *series;
    size_t series_count;

    /* Evenly spaced names along x, such as engines or percentiles: point i of each series belongs
     * to category i. Bars need them, and lines may have them. */
    const char *const *categories;
    size_t category_count;
};

/* The style sheet that the figures need. */
extern const char plot_style[];

void plot_write_lines(FILE *out, const struct plot *plot);
void plot_write_bars(FILE *out, const struct plot *plot);

/* An SVG file that stands alone, with its own title, legend and style. */
void plot_write_line_image(FILE *out, const struct plot *plot);
