#include "tools/size/curves/counter_stack.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/hash.h"

enum {
    ROWS = 1 << 14,
    CELLS = 15,
    ROWS_PER_BLOCK = 128,
    COUNTERS = 96,

    /* Distances shorter than a batch can only be guessed, so batches grow with the working set. */
    LEAST_BATCH = 8,
    LONGEST_BATCH = 4096,
    OBJECTS_PER_BATCH_REQUEST = 4096,
};

#define EMPTY_DRAW (INT64_C(1) << 32)

/* One key in a row. `draw` is 32 bits of its hash. The lowest draw is the row's best, like the hash
 * with the most leading zeros in HyperLogLog. */
struct cell {
    uint64_t batch : 40;
    uint64_t weight : 24; /* the top 24 bits of a float */
    uint32_t draw;
    uint32_t expiry;
};

struct row {
    struct cell cells[CELLS + 1]; /* most recent first; the extra cell is scratch space */
};

/* Sums over the best cell of each row, relative to those of empty rows. */
struct sums {
    int64_t rows;
    int64_t draws;
    double weights;
};

/* A counter stores only its difference from the next younger one, so that a change to a row updates
 * few counters. */
struct counter {
    uint64_t first_batch;
    struct sums committed;
    struct sums by_gets; /* changes made by the gets of this batch */
    double objects;      /* after the last batch */
};

struct counter_stack {
    enum size_unit unit;
    bool ignores_expiry;
    struct curve *curve;

    uint32_t now;
    uint64_t batch;
    unsigned batch_gets;
    unsigned batch_requests_left;
    unsigned counter_count;
    struct counter counters[COUNTERS]; /* oldest first */

    /* Nothing in a block or row expires before this. */
    uint32_t block_expiries[ROWS / ROWS_PER_BLOCK];
    uint32_t row_expiries[ROWS];
    uint8_t cell_counts[ROWS];
    struct row rows[ROWS];
};

struct counter_stack *counter_stack_new(enum size_unit unit, bool ignores_expiry,
                                        struct curve *curve)
{
    struct counter_stack *stack = calloc(1, sizeof *stack);
    if (!stack)
        return NULL;

    stack->unit = unit;
    stack->ignores_expiry = ignores_expiry;
    stack->curve = curve;
    stack->batch_requests_left = LEAST_BATCH;
    stack->counter_count = 1;
    return stack;
}

void counter_stack_free(struct counter_stack *stack)
{
    free(stack);
}

static uint32_t pack_weight(uint64_t weight)
{
    float number = (float)weight;

    return load32((const uint8_t *)&number) >> 8;
}

static float unpack_weight(uint32_t packed)
{
    float number;

    store32((uint8_t *)&number, packed << 8);
    return number;
}

/* The youngest counter that has seen the batch, among the oldest `count`. */
static unsigned counter_of(const struct counter_stack *stack, unsigned count, uint64_t batch)
{
    unsigned low = 0;

    for (; count > 1; count -= count / 2)
        low += stack->counters[low + count / 2].first_batch <= batch ? count / 2 : 0;
    return low;
}

/* Adds a row to the counters, or with a `sign` of -1 takes it out. */
static void count_row(struct counter_stack *stack, unsigned row, int sign, bool is_get)
{
    unsigned counter = stack->counter_count - 1;
    int64_t best = EMPTY_DRAW;
    double best_weight = 0;

    for (unsigned at = 0; at < stack->cell_counts[row]; at++) {
        const struct cell *cell = &stack->rows[row].cells[at];
        if (cell->draw >= best)
            continue;

        counter = counter_of(stack, counter + 1, cell->batch);
        struct sums *sums =
            is_get ? &stack->counters[counter].by_gets : &stack->counters[counter].committed;
        sums->rows += best == EMPTY_DRAW ? sign : 0;
        sums->draws += sign * (cell->draw - best);
        sums->weights += sign * (unpack_weight(cell->weight) - best_weight);
        best = cell->draw;
        best_weight = unpack_weight(cell->weight);
    }
}

static void remove_cell(struct counter_stack *stack, unsigned row, unsigned at)
{
    struct cell *cells = stack->rows[row].cells;

    memmove(&cells[at], &cells[at + 1], (--stack->cell_counts[row] - at) * sizeof *cells);
}

static void expire_row(struct counter_stack *stack, unsigned row)
{
    stack->row_expiries[row] = ACCESS_NEVER;
    count_row(stack, row, -1, false);
    for (unsigned at = stack->cell_counts[row]; at--;) {
        uint32_t expiry = stack->rows[row].cells[at].expiry;

        if (expiry <= stack->now)
            remove_cell(stack, row, at);
        else
            stack->row_expiries[row] = MIN(stack->row_expiries[row], expiry);
    }
    count_row(stack, row, 1, false);
}

static void expire(struct counter_stack *stack, uint32_t now)
{
    stack->now = now;
    for (unsigned block = 0; block < COUNT_OF(stack->block_expiries); block++) {
        if (stack->block_expiries[block] > now)
            continue;

        stack->block_expiries[block] = ACCESS_NEVER;
        for (unsigned row = block * ROWS_PER_BLOCK; row < (block + 1) * ROWS_PER_BLOCK; row++) {
            if (stack->row_expiries[row] <= now)
                expire_row(stack, row);
            stack->block_expiries[block] =
                MIN(stack->block_expiries[block], stack->row_expiries[row]);
        }
    }
}

/* Returns the cell least likely to become any counter's best: the one with the most cells that are
 * both younger and better. Those that also expire later count three times. */
static unsigned least_useful_cell(const struct cell *cells)
{
    unsigned dropped = 1;
    unsigned most = 0;

    for (unsigned at = 1; at <= CELLS; at++) {
        unsigned better_cells = 0;

        for (unsigned younger = 0; younger < at; younger++)
            better_cells += (cells[younger].draw < cells[at].draw) *
                            (1U + 2U * (cells[younger].expiry >= cells[at].expiry));
        if (better_cells > most) {
            most = better_cells;
            dropped = at;
        }
    }
    return dropped;
}

static void put_first(struct counter_stack *stack, unsigned row, struct cell cell)
{
    struct cell *cells = stack->rows[row].cells;
    uint32_t *block_expiry = &stack->block_expiries[row / ROWS_PER_BLOCK];

    cell.batch = stack->batch & ((UINT64_C(1) << 40) - 1);
    memmove(&cells[1], &cells[0], stack->cell_counts[row]++ * sizeof *cells);
    cells[0] = cell;
    if (stack->cell_counts[row] > CELLS)
        remove_cell(stack, row, least_useful_cell(cells));

    stack->row_expiries[row] = MIN(stack->row_expiries[row], cell.expiry);
    *block_expiry = MIN(*block_expiry, cell.expiry);
}

static void serve(struct counter_stack *stack, const struct access *access)
{
    unsigned row = access->hash % ROWS;
    bool is_get = access->kind == ACCESS_GET;
    struct cell cell = {.weight = pack_weight(size_weight(stack->unit, access->bytes)) & 0xffffff,
                        .draw = (uint32_t)(access->hash >> 32),
                        .expiry = stack->ignores_expiry ? ACCESS_NEVER : access->expiry};

    count_row(stack, row, -1, is_get);
    for (unsigned at = 0; at < stack->cell_counts[row]; at++) {
        if (stack->rows[row].cells[at].draw == cell.draw) {
            cell = is_get ? stack->rows[row].cells[at] : cell;
            remove_cell(stack, row, at);
            break;
        }
    }
    if (access->kind != ACCESS_DELETE)
        put_first(stack, row, cell);
    count_row(stack, row, 1, is_get);
    stack->batch_gets += is_get;
}

static void add_sums(struct sums *sums, const struct sums *more)
{
    sums->rows += more->rows;
    sums->draws += more->draws;
    sums->weights += more->weights;
}

/* Estimates the number of keys by maximum likelihood, which holds for few keys as well as many. */
static double objects_of(const struct sums *sums)
{
    return ROWS * (double)sums->rows / ((double)MAX(ROWS * EMPTY_DRAW + sums->draws, 1) * 0x1p-32);
}

/* Removes the counter whose neighbours are closest in size, but never the oldest or the
 * youngest. */
static void prune(struct counter_stack *stack)
{
    struct counter *counters = stack->counters;
    unsigned pruned = 1;
    double closest = INFINITY;

    for (unsigned at = 1; at + 1 < stack->counter_count; at++) {
        double gap = (counters[at - 1].objects + 1) / (counters[at + 1].objects + 1);

        if (gap < closest) {
            closest = gap;
            pruned = at;
        }
    }
    add_sums(&counters[pruned - 1].committed, &counters[pruned].committed);
    memmove(&counters[pruned], &counters[pruned + 1],
            (--stack->counter_count - pruned) * sizeof *counters);
}

/* A get that made one counter grow, but not the next older one, has a stack distance between the
 * sizes of the two. */
static int record_batch(struct counter_stack *stack)
{
    double position = (double)(hash_mix(stack->batch) >> 40) * 0x1p-24;
    struct sums before = {0};
    struct sums after = {0};
    double younger_growth = stack->batch_gets;
    double younger_size = 0;

    for (unsigned at = stack->counter_count; at--;) {
        struct counter *counter = &stack->counters[at];

        add_sums(&before, &counter->committed);
        add_sums(&counter->committed, &counter->by_gets);
        add_sums(&after, &counter->committed);
        counter->by_gets = (struct sums){0};
        counter->objects = objects_of(&after);

        double growth = counter->objects - objects_of(&before);
        double size = (counter->objects - growth / 2) * after.weights / (double)MAX(after.rows, 1);
        double distance = fmin(fmax(younger_size + position * (size - younger_size), 0), 0x1p63);

        int rc = curve_add(stack->curve, (uint64_t)distance + 1,
                           (struct amount){.objects = younger_growth - growth});
        if (rc < 0)
            return rc;
        younger_growth = growth;
        younger_size = size;
    }
    return curve_add(stack->curve, CURVE_INFINITE_DISTANCE,
                     (struct amount){.objects = younger_growth});
}

int counter_stack_finish(struct counter_stack *stack)
{
    int rc = record_batch(stack);

    if (stack->counter_count == COUNTERS)
        prune(stack);
    stack->counters[stack->counter_count++] = (struct counter){.first_batch = ++stack->batch};
    stack->batch_gets = 0;
    stack->batch_requests_left =
        (unsigned)clamp((uint64_t)stack->counters[0].objects / OBJECTS_PER_BATCH_REQUEST,
                        LEAST_BATCH, LONGEST_BATCH);
    return rc;
}

int counter_stack_run(struct counter_stack *stack, const struct access *accesses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (accesses[i].now > stack->now)
            expire(stack, accesses[i].now);
        serve(stack, &accesses[i]);

        int rc = --stack->batch_requests_left ? 0 : counter_stack_finish(stack);
        if (rc < 0)
            return rc;
    }
    return 0;
}
