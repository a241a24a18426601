/* An LRU stack from which expired objects leave, and that tells each get's depth in O(log keys).
 * With every key it is Olken++. With a sample it is SHARDS++: of a fixed rate, or, under a limit on
 * keys, of a fixed size and in constant memory. (Sultan and others, "TTLs Matter", EuroSys 2024.)
 */
#pragma once

#include "tools/size/curves/curve.h"
#include "tools/size/curves/sample.h"

struct lru_stack_setup {
    enum size_unit unit; /* of depths */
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

/* The working set after the last access, and the most objects and most bytes that it ever had. */
struct amount lru_stack_working_set(const struct lru_stack *stack);
struct amount lru_stack_peak(const struct lru_stack *stack);

double lru_stack_sample_rate(const struct lru_stack *stack);
