#include "tools/size/curves/lru_stack.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/pages.h"
#include "tools/size/curves/expiry_heap.h"

enum { LEAST_PLACES = 1024, PREFETCH_AHEAD = 6, CACHED_KEYS = 1 << 15 };

struct entry {
    uint64_t hash;
    uint64_t bytes;
    uint32_t place;
    uint32_t expiry;
};

/* Each use takes the next place, from 1 up, so a key lies beneath all with a higher one. A Fenwick
 * tree over the places sums their weights. When they run out, the keys are moved together. */
struct stack {
    struct stack_setup setup;
    struct sample keys;
    struct deadlines deadlines;
    uint64_t *tree;
    size_t place_count;
    size_t last_place;

    /* Of the sampled keys. */
    uint64_t weight;
    uint64_t bytes;

    double scale; /* how many keys a sampled one stands for */
    struct amount peak;
};

static size_t tree_bytes(size_t place_count)
{
    return (place_count + 1) * sizeof(uint64_t);
}

struct stack *stack_new(const struct stack_setup *setup)
{
    struct stack *stack = calloc(1, sizeof *stack);
    if (!stack)
        return NULL;

    stack->setup = *setup;
    if (sample_init(&stack->keys, setup->sampling, sizeof(struct entry)) < 0) {
        stack_free(stack);
        return NULL;
    }
    stack->scale = 1 / stack_sample_rate(stack);
    return stack;
}

void stack_free(struct stack *stack)
{
    if (!stack)
        return;
    sample_destroy(&stack->keys);
    deadlines_destroy(&stack->deadlines);
    pages_free(stack->tree, tree_bytes(stack->place_count));
    free(stack);
}

static uint64_t weight_of(const struct stack *stack, const struct entry *entry)
{
    return size_weight(stack->setup.unit, entry->bytes);
}

/* Modulo 2^64, so that it subtracts too. */
static void add_weight(struct stack *stack, size_t place, uint64_t weight)
{
    stack->weight += weight;
    for (; place <= stack->place_count; place += place & -place)
        stack->tree[place] += weight;
}

static uint64_t weight_above(const struct stack *stack, size_t place)
{
    uint64_t above = stack->weight;

    for (; place; place &= place - 1)
        above -= stack->tree[place];
    return above;
}

/* Numbers the places anew, in the same order and with no gaps. The old tree is the scratch. */
static void close_gaps(struct stack *stack)
{
    struct entry *entry;

    memset(stack->tree, 0, tree_bytes(stack->place_count));
    for (size_t at = 0; (entry = sample_next(&stack->keys, &at));)
        stack->tree[entry->place] = 1;
    for (size_t place = 1; place <= stack->place_count; place++)
        stack->tree[place] += stack->tree[place - 1];
    for (size_t at = 0; (entry = sample_next(&stack->keys, &at));)
        entry->place = (uint32_t)stack->tree[entry->place];
}

static int make_places(struct stack *stack)
{
    /* Enough new places to pay for walking the table, which never shrinks. */
    size_t count = MAX(stack->keys.count + stack->keys.slot_count, LEAST_PLACES);
    const struct entry *entry;

    if (count > UINT32_MAX)
        return fail(-ENOMEM, "%zu keys are too many (a sampled method has no limit)",
                    stack->keys.count);
    if (stack->tree)
        close_gaps(stack);
    pages_free(stack->tree, tree_bytes(stack->place_count));
    stack->tree = pages_new(tree_bytes(count));
    if (!stack->tree)
        return fail_no_memory();

    stack->place_count = count;
    stack->last_place = stack->keys.count;
    for (size_t at = 0; (entry = sample_next(&stack->keys, &at));)
        stack->tree[entry->place] = weight_of(stack, entry);
    for (size_t place = 1; place <= count; place++) {
        if (place + (place & -place) <= count)
            stack->tree[place + (place & -place)] += stack->tree[place];
    }
    return 0;
}

static void lift(void *context, const void *lifted)
{
    struct stack *stack = context;
    const struct entry *entry = lifted;

    add_weight(stack, entry->place, -weight_of(stack, entry));
    stack->bytes -= entry->bytes;
}

static void put_on_top(struct stack *stack, struct entry *entry)
{
    entry->place = (uint32_t)++stack->last_place;
    add_weight(stack, entry->place, weight_of(stack, entry));
    stack->bytes += entry->bytes;
}

static void discard(struct stack *stack, struct entry *entry)
{
    lift(stack, entry);
    sample_remove(&stack->keys, entry);
}

static void expire(struct stack *stack, uint32_t now)
{
    while (deadlines_are_due(&stack->deadlines, now)) {
        struct entry *entry = sample_find(&stack->keys, deadlines_take(&stack->deadlines).hash);

        if (entry && entry->expiry <= now)
            discard(stack, entry);
    }
}

static int add_deadline(struct stack *stack, const struct entry *entry)
{
    return entry->expiry == ACCESS_NEVER
               ? 0
               : deadlines_add(&stack->deadlines, (struct deadline){entry->hash, entry->expiry});
}

/* Overwrites leave deadlines behind that no longer stand. */
static int renew_deadlines(struct stack *stack)
{
    const struct entry *entry;
    int rc = 0;

    stack->deadlines.count = 0;
    for (size_t at = 0; rc == 0 && (entry = sample_next(&stack->keys, &at));)
        rc = add_deadline(stack, entry);
    return rc;
}

/* `entry` is the key's older object, or NULL. */
static int store(struct stack *stack, struct entry *entry, const struct access *access)
{
    if (entry)
        lift(stack, entry);
    else if (!(entry = sample_add(&stack->keys, access->hash)))
        return -ENOMEM;

    entry->bytes = access->bytes;
    entry->expiry = stack->setup.ignores_expiry ? ACCESS_NEVER : access->expiry;
    put_on_top(stack, entry);

    int rc = stack->deadlines.count > stack->keys.count + stack->keys.slot_count / 2
                 ? renew_deadlines(stack)
                 : add_deadline(stack, entry);
    if (stack->keys.count > stack->keys.max_keys) {
        sample_keep_limit(&stack->keys, lift, stack);
        stack->scale = 1 / stack_sample_rate(stack);
    }

    struct amount held = stack_working_set(stack);
    stack->peak.objects = MAX(stack->peak.objects, held.objects);
    stack->peak.bytes = MAX(stack->peak.bytes, held.bytes);
    return rc;
}

/* The object itself is there once; each other stands for many. */
static uint64_t depth_of(const struct stack *stack, const struct entry *entry)
{
    uint64_t above = weight_above(stack, entry->place);

    if (stack->scale > 1)
        above = (uint64_t)fmin((double)above * stack->scale, 0x1p63);
    return above + weight_of(stack, entry);
}

static int get(struct stack *stack, struct entry *entry, const struct access *access)
{
    if (stack->setup.curve) {
        struct amount gets = {stack->scale, stack->scale * (double)access->bytes};

        int rc =
            curve_add(stack->setup.curve, entry ? depth_of(stack, entry) : CURVE_NO_DEPTH, gets);
        if (rc < 0)
            return rc;
    }
    if (!entry)
        return store(stack, NULL, access);

    lift(stack, entry);
    put_on_top(stack, entry);
    return 0;
}

static int serve(struct stack *stack, const struct access *access)
{
    expire(stack, access->now);

    int rc = stack->last_place < stack->place_count ? 0 : make_places(stack);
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

/* First a key's entry is fetched, and when that has arrived, its place in the tree. */
static void look_ahead(const struct stack *stack, const struct access *access)
{
    const struct entry *entry = sample_find(&stack->keys, access[PREFETCH_AHEAD].hash);

    sample_prefetch(&stack->keys, access[2 * PREFETCH_AHEAD].hash);
    for (size_t span = 8; entry && span <= 128; span *= 2) {
        __builtin_prefetch(&stack->tree[align_down(entry->place, span)]);
        __builtin_prefetch(&stack->tree[MIN(align_up(entry->place, span), stack->place_count)]);
    }
}

int stack_run(struct stack *stack, const struct access *accesses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (accesses[i].hash > stack->keys.threshold)
            continue;
        if (stack->keys.count > CACHED_KEYS && i + 2 * PREFETCH_AHEAD < count)
            look_ahead(stack, &accesses[i]);

        int rc = serve(stack, &accesses[i]);
        if (rc < 0)
            return rc;
    }
    if (count)
        expire(stack, accesses[count - 1].now);
    return 0;
}

struct amount stack_working_set(const struct stack *stack)
{
    return (struct amount){(double)stack->keys.count * stack->scale,
                           (double)stack->bytes * stack->scale};
}

struct amount stack_peak(const struct stack *stack)
{
    return stack->peak;
}

double stack_sample_rate(const struct stack *stack)
{
    return threshold_rate(stack->keys.threshold);
}
