/* An answer in words and tables, as both the text and the HTML report show it. */
#pragma once

#include "tools/size/analysis.h"

enum { SIZE_MAX_FACTS = 8, SIZE_MAX_COLUMNS = 5 };

struct size_phrase {
    char text[320];
};

struct size_fact {
    const char *label;
    struct size_phrase value;
};

struct size_cell {
    char text[32];
};

struct size_table {
    struct size_cell cells[SIM_PLAN_MAX_ITEMS + 1][SIZE_MAX_COLUMNS]; /* the header first */
    size_t rows;
    size_t columns;
};

/* The profile of the workload. Returns how many facts there are. */
size_t size_facts(const struct size_result *result, struct size_fact *facts);

struct size_phrase size_method_phrase(const struct size_query *query,
                                      const struct size_result *result);
struct size_phrase size_recommendation_phrase(const struct size_query *query,
                                              const struct size_result *result);

/* An amount in a unit, and a time, as people read them. */
struct size_cell size_amount_cell(enum size_unit unit, double amount);
struct size_cell size_duration_cell(uint64_t seconds);

void size_curve_table(const struct size_result *result, struct size_table *table);
