/* An axis of a plot: a range with round ends that holds the data, and its ticks. */
#pragma once

#include <stdbool.h>

/* Start with only `logarithmic` set, include each value, then round. */
struct scale {
    bool logarithmic;
    bool has_values;
    double low; /* these three are exponents of ten on a logarithmic scale */
    double high;
    double step;
    int tick_count;
};

struct number_text {
    char text[24];
};

/* Whether this kind of scale can show the value. */
bool scale_can_show(const struct scale *scale, double value);

/* Ignores a value that it cannot show. */
void scale_include(struct scale *scale, double value);
void scale_round(struct scale *scale);

/* From 0 at the low end to 1 at the high end. */
double scale_position(const struct scale *scale, double value);
double scale_tick(const struct scale *scale, int index);

/* A number rounded to `digits`, such as "0.25" or "1.5M". */
struct number_text scale_label(double value, int digits);
