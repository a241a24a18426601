#include "tools/size/curves/lru_stack.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/heap.h"
#include "base/mmap_alloc.h"

enum { LEAST_POSITIONS = 1024, PREFETCH_AHEAD = 6, CACHED_KEYS = 1 << 15 };

struct entry {
    uint64_t hash;
    uint64_t bytes;
    uint32_t position;
    uint32_t expiry;
};

/* Each use gives a key the next position, counting from 1, so a higher position is more recent. A
 * Fenwick tree over the positions sums the objects' weights. When positions run out, they are
 * renumbered. */
struct lru_stack {
    struct lru_stack_setup setup;
    struct sample keys;
    struct heap expiries; /* hashes by expiry; an entry may be out of date */
    uint64_t *tree;
    size_t position_count;
    size_t last_position;

    /* Totals for the sampled keys. */
    uint64_t weight;
    uint64_t bytes;

    double scale; /* how many keys a sampled one stands for */
    struct amount peak;
};

static size_t tree_bytes(size_t position_count)
{
    return (position_count + 1) * sizeof(uint64_t);
}

struct lru_stack *lru_stack_new(const struct lru_stack_setup *setup)
{
    struct lru_stack *stack = calloc(1, sizeof *stack);
    if (!stack)
        return NULL;

    stack->setup = *setup;
    if (sample_init(&stack->keys, setup->sampling, sizeof(struct entry)) < 0) {
        lru_stack_free(stack);
        return NULL;
    }
    stack->scale = 1 / lru_stack_sample_rate(stack);
    return stack;
}

void lru_stack_free(struct lru_stack *stack)
{
    if (!stack)
        return;
    sample_destroy(&stack->keys);
    heap_free(&stack->expiries);
    mmap_free(stack->tree, tree_bytes(stack->position_count));
    free(stack);
}

static uint64_t weight_of(const struct lru_stack *stack, const struct entry *entry)
{
    return size_weight(stack->setup.unit, entry->bytes);
}

/* The arithmetic is modulo 2^64, so a negated weight subtracts. */
static void add_weight(struct lru_stack *stack, size_t position, uint64_t weight)
{
    stack->weight += weight;
    for (; position <= stack->position_count; position += position & -position)
        stack->tree[position] += weight;
}

static uint64_t weight_above(const struct lru_stack *stack, size_t position)
{
    uint64_t above = stack->weight;

    for (; position; position &= position - 1)
        above -= stack->tree[position];
    return above;
}

/* Renumbers the positions in the same order without gaps, using the old tree as scratch space. */
static void close_gaps(struct lru_stack *stack)
{
    struct entry *entry;

    memset(stack->tree, 0, tree_bytes(stack->position_count));
    for (size_t at = 0; (entry = sample_next(&stack->keys, &at));)
        stack->tree[entry->position] = 1;
    for (size_t position = 1; position <= stack->position_count; position++)
        stack->tree[position] += stack->tree[position - 1];
    for (size_t at = 0; (entry = sample_next(&stack->keys, &at));)
        entry->position = (uint32_t)stack->tree[entry->position];
}

static int make_positions(struct lru_stack *stack)
{
    /* Add enough positions to amortize the walk over the table, which never shrinks. */
    size_t count = MAX(stack->keys.count + stack->keys.slot_count, LEAST_POSITIONS);
    const struct entry *entry;

    if (count > UINT32_MAX)
        return fail(-ENOMEM, "%zu keys are too many (a sampled method has no limit)",
                    stack->keys.count);
    if (stack->tree)
        close_gaps(stack);
    mmap_free(stack->tree, tree_bytes(stack->position_count));
    stack->tree = mmap_alloc(tree_bytes(count));
    if (!stack->tree)
        return fail_no_memory();

    stack->position_count = count;
    stack->last_position = stack->keys.count;
    for (size_t at = 0; (entry = sample_next(&stack->keys, &at));)
        stack->tree[entry->position] = weight_of(stack, entry);
    for (size_t position = 1; position <= count; position++) {
        if (position + (position & -position) <= count)
            stack->tree[position + (position & -position)] += stack->tree[position];
    }
    return 0;
}

static void unlink_entry(void *context, const void *removed)
{
    struct lru_stack *stack = context;
    const struct entry *entry = removed;

    add_weight(stack, entry->position, -weight_of(stack, entry));
    stack->bytes -= entry->bytes;
}

static void put_on_top(struct lru_stack *stack, struct entry *entry)
{
    entry->position = (uint32_t)++stack->last_position;
    add_weight(stack, entry->position, weight_of(stack, entry));
    stack->bytes += entry->bytes;
}

static void discard(struct lru_stack *stack, struct entry *entry)
{
    unlink_entry(stack, entry);
    sample_remove(&stack->keys, entry);
}

static void expire(struct lru_stack *stack, uint32_t now)
{
    while (stack->expiries.count && stack->expiries.entries[0].rank <= now) {
        struct entry *entry = sample_find(&stack->keys, heap_pop(&stack->expiries).id);

        if (entry && entry->expiry <= now)
            discard(stack, entry);
    }
}

static int add_expiry(struct lru_stack *stack, const struct entry *entry)
{
    return entry->expiry == ACCESS_NEVER ? 0
                                         : heap_push(&stack->expiries, entry->hash, entry->expiry);
}

/* Rebuilds the heap without the stale entries that overwrites leave behind. */
static int rebuild_expiries(struct lru_stack *stack)
{
    const struct entry *entry;
    int rc = 0;

    stack->expiries.count = 0;
    for (size_t at = 0; rc == 0 && (entry = sample_next(&stack->keys, &at));)
        rc = add_expiry(stack, entry);
    return rc;
}

/* `entry` is the key's older object, or NULL. */
static int store(struct lru_stack *stack, struct entry *entry, const struct access *access)
{
    if (entry)
        unlink_entry(stack, entry);
    else if (!(entry = sample_add(&stack->keys, access->hash)))
        return -ENOMEM;

    entry->bytes = access->bytes;
    entry->expiry = stack->setup.ignores_expiry ? ACCESS_NEVER : access->expiry;
    put_on_top(stack, entry);

    int rc = stack->expiries.count > stack->keys.count + stack->keys.slot_count / 2
                 ? rebuild_expiries(stack)
                 : add_expiry(stack, entry);
    if (stack->keys.count > stack->keys.max_keys) {
        sample_keep_limit(&stack->keys, unlink_entry, stack);
        stack->scale = 1 / lru_stack_sample_rate(stack);
    }

    struct amount held = lru_stack_working_set(stack);
    stack->peak.objects = MAX(stack->peak.objects, held.objects);
    stack->peak.bytes = MAX(stack->peak.bytes, held.bytes);
    return rc;
}

/* The objects above the entry are scaled by the sampling rate. The object itself counts once. */
static uint64_t distance_of(const struct lru_stack *stack, const struct entry *entry)
{
    uint64_t above = weight_above(stack, entry->position);

    if (stack->scale > 1)
        above = (uint64_t)fmin((double)above * stack->scale, 0x1p63);
    return above + weight_of(stack, entry);
}

static int get(struct lru_stack *stack, struct entry *entry, const struct access *access)
{
    if (stack->setup.curve) {
        struct amount gets = {stack->scale, stack->scale * (double)access->bytes};

        int rc = curve_add(stack->setup.curve,
                           entry ? distance_of(stack, entry) : CURVE_INFINITE_DISTANCE, gets);
        if (rc < 0)
            return rc;
    }
    if (!entry)
        return store(stack, NULL, access);

    unlink_entry(stack, entry);
    put_on_top(stack, entry);
    return 0;
}

static int serve(struct lru_stack *stack, const struct access *access)
{
    expire(stack, access->now);

    int rc = stack->last_position < stack->position_count ? 0 : make_positions(stack);
    if (rc < 0)
        return rc;

    struct entry *entry = sample_find(&stack->keys, access->hash);
    if (access->kind == ACCESS_GET)
        return get(stack, entry, access);
    if (access->kind == ACCESS_SET)
        return store(stack, entry, access);
    if (entry)
        discard(stack, entry);
    return 0;
}

/* Prefetches in two stages: first a key's entry, and later its nodes in the tree. */
static void prefetch_ahead(const struct lru_stack *stack, const struct access *access)
{
    const struct entry *entry = sample_find(&stack->keys, access[PREFETCH_AHEAD].hash);

    sample_prefetch(&stack->keys, access[2 * PREFETCH_AHEAD].hash);
    for (size_t span = 8; entry && span <= 128; span *= 2) {
        __builtin_prefetch(&stack->tree[align_down(entry->position, span)]);
        __builtin_prefetch(
            &stack->tree[MIN(align_up(entry->position, span), stack->position_count)]);
    }
}

int lru_stack_run(struct lru_stack *stack, const struct access *accesses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (accesses[i].hash > stack->keys.threshold)
            continue;
        if (stack->keys.count > CACHED_KEYS && i + 2 * PREFETCH_AHEAD < count)
            prefetch_ahead(stack, &accesses[i]);

        int rc = serve(stack, &accesses[i]);
        if (rc < 0)
            return rc;
    }
    if (count)
        expire(stack, accesses[count - 1].now);
    return 0;
}

struct amount lru_stack_working_set(const struct lru_stack *stack)
{
    return (struct amount){(double)stack->keys.count * stack->scale,
                           (double)stack->bytes * stack->scale};
}

struct amount lru_stack_peak(const struct lru_stack *stack)
{
    return stack->peak;
}

double lru_stack_sample_rate(const struct lru_stack *stack)
{
    return threshold_rate(stack->keys.threshold);
}
