/* The sentences and tables that the reports of `weir size` share. */
#pragma once

#include "tools/lib/report/table.h"
#include "tools/size/analysis.h"
#include <math.h>

enum { SIZE_MAX_FACTS = 8 };

struct size_fact {
    const char *label;
    struct cell value;
};

/* The profile of the workload. Returns how many facts there are. */
size_t size_facts(const struct size_result *result, struct size_fact *facts);

struct cell size_method_phrase(const struct size_query *query, const struct size_result *result);
struct cell size_recommendation_phrase(const struct size_query *query,
                                       const struct size_result *result);

/* Rounds an estimated amount to a whole number that cannot overflow. */
static inline uint64_t size_round_amount(double amount)
{
    return (uint64_t)fmin(round(amount), 0x1p63);
}

/* An amount in a unit, and a time, as people read them. */
struct cell size_amount_cell(enum size_unit unit, double amount);
struct cell size_duration_cell(uint64_t seconds);

/* The miss-ratio curve. The table reads `result`, which must outlive it. */
struct table size_curve_table(const struct size_result *result);
