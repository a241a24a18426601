/* The metrics that every report derives from a row. A ratio whose denominator is 0 is 0. */
#pragma once

#include "bench/results/results.h"

/* One item in the breakdown of where the bytes went, such as values, padding or parity. */
struct breakdown_part {
    const char *statistic;
    const char *key; /* in JSON */
    const char *label;
};

/* Ends with an entry of NULLs. */
extern const struct breakdown_part breakdown_parts[];

/* Stores the row's share of an item. Returns false if its engine does not report that item. */
bool row_breakdown(const struct row *row, const struct breakdown_part *part, uint64_t *bytes);

/* The row's share of an amount of its phase. */
uint64_t row_share(const struct row *row, uint64_t amount);

uint64_t row_operations(const struct row *row);
double row_hit_ratio(const struct row *row);
double row_byte_hit_ratio(const struct row *row);

/* Bytes written by the engine's count or the kernel's, over bytes set. */
double row_amplification(const struct row *row, enum total_kind written);

/* The steady state if the phase reached it, and otherwise the whole phase. */
const struct totals *row_steady_part(const struct row *row);

/* Drive writes per day at the rate of row_steady_part, on the simulated clock if there is one. */
double row_drive_writes_per_day(const struct results *results, const struct row *row);

/* Infinite if nothing is written. */
double row_lifetime_years(const struct results *results, const struct row *row);
