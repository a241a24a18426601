/* Computes LRU's miss-ratio curve in one pass, by the query's method: exact, SHARDS or
 * CounterStacks. */
#pragma once

#include "tools/size/curves/counter_stack.h"
#include "tools/size/curves/lru_stack.h"
#include "tools/size/size_query.h"

enum { SHARDS_DEFAULT_KEYS = 8000 };

/* Starts zeroed. Until one_pass_init, running it does nothing. */
struct one_pass {
    struct curve *curve;
    struct lru_stack *stack;
    struct counter_stack *counters;
    uint64_t marks[SIM_PLAN_MAX_ITEMS];
};

/* Call one_pass_destroy afterwards, also after a failure. */
int one_pass_init(struct one_pass *pass, const struct size_query *query, enum size_unit unit,
                  bool ignores_expiry);
void one_pass_destroy(struct one_pass *pass);

int one_pass_run(struct one_pass *pass, const struct access *accesses, size_t count);
int one_pass_finish(struct one_pass *pass);

/* The missed gets, and their bytes or NAN. */
struct amount one_pass_misses(const struct one_pass *pass, uint64_t size);
