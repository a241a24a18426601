#include "tools/lib/report/scale.h"

#include <math.h>
#include <stdio.h>

#include "base/bytes.h"

enum { WANTED_STEPS = 6 };

/* Beyond these, the arithmetic on a range could overflow or vanish. */
#define LARGEST 1e100
#define SMALLEST 1e-100

bool scale_can_show(const struct scale *scale, double value)
{
    return fabs(value) <= LARGEST && (!scale->logarithmic || value >= SMALLEST);
}

void scale_include(struct scale *scale, double value)
{
    if (!scale_can_show(scale, value))
        return;
    if (scale->logarithmic)
        value = log10(value);

    scale->low = scale->has_values ? fmin(scale->low, value) : value;
    scale->high = scale->has_values ? fmax(scale->high, value) : value;
    scale->has_values = true;
}

/* The first of 1, 2, 5, 10, 20 and so on that is at least `least`. */
static double round_step(double least)
{
    double decade = pow(10, floor(log10(least)));

    if (least <= decade)
        return decade;
    if (least <= 2 * decade)
        return 2 * decade;
    return least <= 5 * decade ? 5 * decade : 10 * decade;
}

void scale_round(struct scale *scale)
{
    double size = fmax(fabs(scale->low), fabs(scale->high));

    if (scale->high - scale->low < fmax(size * 1e-9, SMALLEST))
        scale->high = scale->low + (scale->logarithmic ? 1 : fmax(size, 1));

    double least = (scale->high - scale->low) / WANTED_STEPS;
    scale->step = scale->logarithmic ? ceil(least) : round_step(least);

    /* The slack keeps a rounding error from adding a step. */
    double first = floor(scale->low / scale->step + 1e-9);
    double last = fmax(ceil(scale->high / scale->step - 1e-9), first + 1);
    scale->low = first * scale->step;
    scale->high = last * scale->step;
    scale->tick_count = (int)(last - first) + 1;
}

double scale_position(const struct scale *scale, double value)
{
    return ((scale->logarithmic ? log10(value) : value) - scale->low) / (scale->high - scale->low);
}

double scale_tick(const struct scale *scale, int index)
{
    double value = (round(scale->low / scale->step) + index) * scale->step;

    return scale->logarithmic ? pow(10, value) : value;
}

struct number_text scale_label(double value, int digits)
{
    static const char *const prefixes[] = {"", "k", "M", "G", "T", "P"};
    struct number_text label;
    size_t power = 0;

    /* Step up as soon as rounding would reach 1,000. */
    while (power + 1 < COUNT_OF(prefixes) && fabs(value) >= 1000 - 500 * pow(10, -digits)) {
        value /= 1000;
        power++;
    }
    snprintf(label.text, sizeof label.text, "%.*g%s", digits, value, prefixes[power]);
    return label;
}
