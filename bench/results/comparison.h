/* Figures as short text, and the table that sets the engines side by side. */
#pragma once

#include "bench/results/results.h"

struct cell {
    char text[40];
};

struct cell cell_printf(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* As fio writes them: "1234", "56.7k", "12.3GiB", "13.2GB". */
struct cell cell_count(double count);
struct cell cell_bytes(double bytes);
struct cell cell_decimal_bytes(double bytes);

/* "350ns", "12.3us", "4.20s"; and "3.1 days", "12 years". */
struct cell cell_latency(uint64_t nanoseconds);
struct cell cell_years(double years);

enum { COMPARISON_COLUMNS = 10 };

/* A header and a line for each row, the engines of one job together. */
struct comparison {
    size_t line_count;
    struct cell (*lines)[COMPARISON_COLUMNS];
};

/* The caller frees `lines`. */
int comparison_make(const struct results *results, struct comparison *comparison);

/* How many rows the first engine has; only an interrupt leaves a later one with fewer. */
size_t comparison_job_count(const struct results *results);
