/* An LRU stack from which expired objects leave, and that tells each get's depth in O(log keys).
 * With every key it is Olken++. With a sample it is SHARDS++: of a fixed rate, or, under a limit on
 * keys, of a fixed size and in constant memory. (Sultan and others, "TTLs Matter", EuroSys 2024.)
 */
#pragma once

#include "tools/size/curves/curve.h"
#include "tools/size/curves/sample.h"

struct stack_setup {
    enum size_unit unit; /* of depths */
    struct sampling sampling;
    bool ignores_expiry;

    /* Receives the gets, scaled to estimates for all keys. Dividing its misses by the true number
     * of gets is the adjustment of SHARDS. May be NULL. */
    struct curve *curve;
};

struct stack;

/* Returns NULL when out of memory. */
struct stack *stack_new(const struct stack_setup *setup);

/* NULL is allowed. */
void stack_free(struct stack *stack);

/* After a failure the stack can only be freed. */
int stack_run(struct stack *stack, const struct access *accesses, size_t count);

/* The working set after the last access, and the most objects and most bytes that it ever had. */
struct amount stack_working_set(const struct stack *stack);
struct amount stack_peak(const struct stack *stack);

double stack_sample_rate(const struct stack *stack);
