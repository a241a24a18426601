/* An LRU stack that drops expired objects, and finds each get's stack distance in O(log keys). With
 * every key it is Olken++. With a sample it is SHARDS++, either at a fixed rate or, given a limit
 * on keys, in constant memory. (Sultan and others, "TTLs Matter", EuroSys 2024.) */
#pragma once

#include "tools/size/curves/curve.h"
#include "tools/size/curves/sample.h"

struct lru_stack_setup {
    enum size_unit unit; /* the unit of distances */
    struct sampling sampling;
    bool ignores_expiry;

    /* Receives the gets, scaled to estimates for all keys. Dividing its misses by the true number
     * of gets is the adjustment of SHARDS. May be NULL. */
    struct curve *curve;
};

struct lru_stack;

/* Returns NULL when out of memory. */
struct lru_stack *lru_stack_new(const struct lru_stack_setup *setup);

/* NULL is allowed. */
void lru_stack_free(struct lru_stack *stack);

/* After a failure the stack can only be freed. */
int lru_stack_run(struct lru_stack *stack, const struct access *accesses, size_t count);

/* Return the working set after the last access, and the peaks of its objects and of its bytes. */
struct amount lru_stack_working_set(const struct lru_stack *stack);
struct amount lru_stack_peak(const struct lru_stack *stack);

double lru_stack_sample_rate(const struct lru_stack *stack);
