/* CounterStacks++: a miss-ratio curve in constant memory, from a stack of HLL-TTL counters.
 * (Sultan and others, "TTLs Matter", EuroSys 2024.)
 *
 * Each batch of requests starts a counter of the unexpired keys used since, and a get misses in a
 * cache of a counter's size if it makes that counter grow. Counters that have come close to their
 * neighbours are pruned. They all share one set of rows, where a key is listed with the batch of
 * its last use, and their sums are kept up to date. So a batch costs little, and an object expires
 * at its very second instead of ending the batch. */
#pragma once

#include <stdbool.h>

#include "tools/size/curves/curve.h"

struct counter_stack;

/* `curve` receives the number of gets, but not their bytes. Returns NULL when out of memory. */
struct counter_stack *counter_stack_new(enum size_unit unit, bool ignores_expiry,
                                        struct curve *curve);

/* NULL is allowed. */
void counter_stack_free(struct counter_stack *stack);

int counter_stack_run(struct counter_stack *stack, const struct access *accesses, size_t count);

/* Ends the last batch. */
int counter_stack_finish(struct counter_stack *stack);
