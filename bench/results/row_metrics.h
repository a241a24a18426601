/* The figures that follow from a row, the same in every report. A ratio over nothing is 0. */
#pragma once

#include "bench/results/results.h"

/* One line of the account of what became of the bytes set. */
struct breakdown_part {
    const char *statistic;
    const char *key; /* in JSON */
    const char *label;
};

/* Ends with an entry of NULLs. */
extern const struct breakdown_part breakdown_parts[];

/* The row's share of a part; false if its engine gives no such account. */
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

/* At the rate of the phase's settled part, on the simulated clock if that ran. */
double row_drive_writes_per_day(const struct results *results, const struct row *row);

/* Infinite if nothing is written. */
double row_lifetime_years(const struct results *results, const struct row *row);
