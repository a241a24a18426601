/* The metrics that every report derives from a row. A ratio whose denominator is 0 is 0. */
#pragma once

#include "bench/results/results.h"

/* One item in the breakdown of where the bytes went, such as values, padding or parity. */
struct breakdown_part {
    const char *statistic;
    const char *key;   /* in JSON */
    const char *label; /* NULL: the item is no write, and only JSON lists it with them */
};

/* Ends with an entry of NULLs. */
extern const struct breakdown_part breakdown_parts[];

/* Stores the row's share of an item. Returns false if its engine does not report that item. */
bool row_breakdown(const struct row *row, const struct breakdown_part *part, uint64_t *bytes);

/* Where the bytes set went. With the bytes that earlier jobs left in DRAM alone, which are
 * TOTAL_UNWRITTEN_BEFORE_BYTES, the bytes set are the sum of these. */
enum set_outcome { SET_FILTERED, SET_OVERWRITTEN, SET_IN_DRAM, SET_WRITTEN, SET_OUTCOMES };

struct set_outcome_name {
    const char *key; /* in JSON */
    const char *label;
};

extern const struct set_outcome_name set_outcome_names[SET_OUTCOMES];

/* Stores the row's share of each. Returns false if its engine does not report them. */
bool row_set_outcomes(const struct row *row, uint64_t bytes[SET_OUTCOMES]);

/* The row's share of an amount of its phase. */
uint64_t row_share(const struct row *row, uint64_t amount);

uint64_t row_operations(const struct row *row);
double row_hit_ratio(const struct row *row);
double row_byte_hit_ratio(const struct row *row);

/* Bytes written by the engine's count or the kernel's, over bytes set. */
double row_amplification(const struct row *row, enum total_kind written);

/* The share of the bytes set that admission did not drop, and the bytes written over those. */
double row_kept_ratio(const struct row *row);
double row_kept_amplification(const struct row *row, enum total_kind written);

/* Inside the modelled drive, under the engine in row_steady_part, and with no cache. The second is
 * NAN if the jobs wrote nothing that has an offset. */
double row_model_amplification(const struct row *row);
double row_in_place_amplification(const struct row *row);

/* The steady state if the phase reached it, and otherwise the whole phase. */
const struct totals *row_steady_part(const struct row *row);

/* Drive writes per day at the rate of row_steady_part, on the simulated clock if there is one. */
double row_drive_writes_per_day(const struct results *results, const struct row *row);

/* Infinite if nothing is written. */
double row_lifetime_years(const struct results *results, const struct row *row);
