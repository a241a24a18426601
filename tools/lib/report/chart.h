/* A line plot drawn in characters, for a terminal. */
#pragma once

#include "tools/lib/report/plot.h"

/* Draws up to two series, the first over the second, in 14 lines of at most 80 columns. The y axis
 * is linear and begins at 0. `first` and `last` label the ends of the x axis, which are the lowest
 * and highest x. Draws nothing unless there are two different x. */
void chart_write(FILE *out, const struct plot *plot, const char *first, const char *last);
