#include "tools/size/curves/sketch.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"

enum {
    ROWS = 1 << SKETCH_PRECISION,
    CELLS = 10,
    COUNTED_CELLS = 2,
    UNITS = 2,
    VISITS_BETWEEN_CEILINGS = 4 * ROWS,

    /* Classes of a float by its exponent and two more bits. */
    CLASS_SHIFT = 21,
    CLASSES = 1 << (31 - CLASS_SHIFT),
};

/* One key in a row. `draw` is 32 bits of its hash, read as a number between 0 and 1. The key's
 * score is its draw divided by its weight, and the lowest score is the best. */
struct cell {
    uint32_t draw;
    uint32_t expiry; /* 0 in a free cell */
    float weight;
};

struct registers {
    /* A get with a score above this cannot change any row, and is skipped. */
    double ceiling;
    unsigned visits;

    struct cell rows[ROWS][CELLS]; /* best first, then the free cells */
};

struct sketch {
    struct registers registers[UNITS];
};

/* An encoding is, for each unit and row, a byte that counts its cells and then those cells. */
_Static_assert(UNITS *ROWS *(1 + CELLS * sizeof(struct cell)) <= SKETCH_MAX_ENCODED_BYTES, "fits");

struct sketch *sketch_new(void)
{
    struct sketch *sketch = malloc(sizeof *sketch);

    if (sketch)
        sketch_clear(sketch);
    return sketch;
}

void sketch_free(struct sketch *sketch)
{
    free(sketch);
}

size_t sketch_memory_bytes(void)
{
    return sizeof(struct sketch);
}

void sketch_clear(struct sketch *sketch)
{
    memset(sketch, 0, sizeof *sketch);
    for (unsigned unit = 0; unit < UNITS; unit++)
        sketch->registers[unit].ceiling = INFINITY;
}

static double draw_of(const struct cell *cell)
{
    return (cell->draw + 0.5) * 0x1p-32;
}

static double score_of(const struct cell *cell)
{
    return draw_of(cell) / cell->weight;
}

static bool is_better(const struct cell *a, const struct cell *b)
{
    return draw_of(a) * b->weight < draw_of(b) * a->weight;
}

/* Chooses the cell to drop from a list that is one too long. It prefers a cell in the worse half
 * that better cells will outlive, since that can never be counted. Otherwise it takes the worst. */
static unsigned least_useful_cell(const struct cell *list)
{
    for (unsigned at = CELLS; at >= CELLS / 2; at--) {
        unsigned outliving = 0;

        for (unsigned better = 0; better < at; better++)
            outliving += list[better].expiry >= list[at].expiry;
        if (outliving >= COUNTED_CELLS)
            return at;
    }
    return CELLS;
}

/* Drops the row's expired cells and the key's older one, and adds `cell` unless it has expired. */
static void put(struct registers *registers, struct cell *row, struct cell cell, uint32_t now)
{
    struct cell list[CELLS + 1] = {0};
    bool is_pending = cell.expiry > now;
    unsigned count = 0;

    for (unsigned at = 0; at < CELLS && row[at].expiry; at++) {
        if (row[at].expiry <= now || row[at].draw == cell.draw)
            continue;
        if (is_pending && is_better(&cell, &row[at])) {
            list[count++] = cell;
            is_pending = false;
        }
        list[count++] = row[at];
    }
    if (is_pending)
        list[count++] = cell;

    unsigned dropped = count > CELLS ? least_useful_cell(list) : CELLS;
    memcpy(row, list, dropped * sizeof *row);
    memcpy(row + dropped, list + dropped + 1, (CELLS - dropped) * sizeof *row);

    if (row[CELLS - 1].expiry != ACCESS_NEVER || cell.expiry != ACCESS_NEVER ||
        score_of(&row[CELLS - 1]) > registers->ceiling)
        registers->ceiling = INFINITY;
}

static const struct cell *find(const struct cell *row, uint32_t draw, uint32_t now)
{
    for (unsigned at = 0; at < CELLS; at++) {
        if (row[at].draw == draw && row[at].expiry > now)
            return &row[at];
    }
    return NULL;
}

/* There is a ceiling only while every row is full of keys that never expire. */
static double find_ceiling(const struct registers *registers)
{
    double ceiling = 0;

    for (unsigned row = 0; row < ROWS; row++) {
        for (unsigned at = 0; at < CELLS; at++) {
            if (registers->rows[row][at].expiry != ACCESS_NEVER)
                return INFINITY;
        }
        ceiling = fmax(ceiling, score_of(&registers->rows[row][CELLS - 1]));
    }
    return ceiling;
}

/* A quick test for a cell that `put` would drop at once. */
static bool would_be_dropped(const struct cell *row, const struct cell *cell)
{
    for (unsigned at = CELLS - COUNTED_CELLS; at < CELLS; at++) {
        if (row[at].expiry < cell->expiry)
            return false;
    }
    return is_better(&row[CELLS - 1], cell);
}

static void visit(struct registers *registers, const struct access *access, float weight)
{
    struct cell *row = registers->rows[access->hash % ROWS];
    struct cell cell = {(uint32_t)(access->hash >> 32),
                        access->kind == ACCESS_DELETE ? 0 : access->expiry, weight};

    if (access->kind != ACCESS_GET ||
        !(would_be_dropped(row, &cell) || find(row, cell.draw, access->now)))
        put(registers, row, cell, access->now);
    if (++registers->visits % VISITS_BETWEEN_CEILINGS == 0)
        registers->ceiling = find_ceiling(registers);
}

void sketch_run(struct sketch *sketch, const struct access *accesses, size_t count)
{
    struct registers *objects = &sketch->registers[SIZE_OBJECTS];
    struct registers *bytes = &sketch->registers[SIZE_BYTES];

    for (const struct access *access = accesses; access < accesses + count; access++) {
        double draw = (uint32_t)(access->hash >> 32) * 0x1p-32;
        double weight = (double)(int64_t)size_weight(SIZE_BYTES, access->bytes);
        bool is_get = access->kind == ACCESS_GET;

        if (!is_get || draw <= objects->ceiling)
            visit(objects, access, 1);
        if (!is_get || draw <= bytes->ceiling * weight)
            visit(bytes, access, (float)weight);
    }
}

/* Copies up to `limit` unexpired cells, best first, and returns how many. */
static unsigned take_best(const struct cell *row, uint32_t now, unsigned limit, struct cell *best)
{
    unsigned count = 0;

    for (unsigned at = 0; at < CELLS && count < limit && row[at].expiry; at++) {
        if (row[at].expiry > now)
            best[count++] = row[at];
    }
    return count;
}

static unsigned class_of(double score)
{
    float rounded = (float)score;
    uint32_t bits;

    memcpy(&bits, &rounded, sizeof bits);
    return bits >> CLASS_SHIFT;
}

/* A row's threshold is the score that another key would have to beat to be counted. These are
 * cumulative: element c covers the thresholds in the classes below c. */
struct thresholds {
    double rows[CLASSES + 1];
    double sum[CLASSES + 1];
};

/* Returns the probability that a key is counted: the mean over the rows of min(1, weight *
 * threshold). */
static double chance_of(const struct thresholds *thresholds, double weight)
{
    unsigned edge = class_of(1 / weight);
    double at_edge = fmin(weight * (thresholds->sum[edge + 1] - thresholds->sum[edge]),
                          thresholds->rows[edge + 1] - thresholds->rows[edge]);

    return (weight * thresholds->sum[edge] + at_edge + ROWS - thresholds->rows[edge + 1]) / ROWS;
}

/* Sums the counted keys, each divided by its probability of being counted. */
static double count_registers(const struct registers *registers, uint32_t now)
{
    float weights[ROWS * COUNTED_CELLS];
    unsigned counted = 0;
    struct thresholds thresholds = {0};
    double total = 0;

    for (unsigned row = 0; row < ROWS; row++) {
        struct cell best[COUNTED_CELLS];
        unsigned count = take_best(registers->rows[row], now, COUNTED_CELLS, best);

        for (unsigned at = 0; at < count; at++)
            weights[counted++] = best[at].weight;
        if (count == COUNTED_CELLS) {
            double threshold = score_of(&best[COUNTED_CELLS - 1]);

            thresholds.rows[class_of(threshold) + 1]++;
            thresholds.sum[class_of(threshold) + 1] += threshold;
        }
    }
    for (unsigned at = 1; at <= CLASSES; at++) {
        thresholds.rows[at] += thresholds.rows[at - 1];
        thresholds.sum[at] += thresholds.sum[at - 1];
    }

    /* Equal weights have the same probability, so it is computed once for each run of them. */
    for (unsigned first = 0, end = 0; first < counted; first = end) {
        while (end < counted && weights[end] == weights[first])
            end++;
        total += (double)(end - first) * weights[first] / chance_of(&thresholds, weights[first]);
    }
    return total;
}

struct amount sketch_count(const struct sketch *sketch, uint32_t now)
{
    return (struct amount){count_registers(&sketch->registers[SIZE_OBJECTS], now),
                           count_registers(&sketch->registers[SIZE_BYTES], now)};
}

size_t sketch_encode(const struct sketch *sketch, uint32_t now, bool is_brief, uint8_t *bytes)
{
    struct cell cells[CELLS];
    size_t size = 0;

    for (unsigned row = 0; row < UNITS * ROWS; row++) {
        unsigned count = take_best(sketch->registers[row / ROWS].rows[row % ROWS], now,
                                   is_brief ? COUNTED_CELLS : CELLS, cells);

        bytes[size++] = (uint8_t)count;
        memcpy(bytes + size, cells, count * sizeof *cells);
        size += count * sizeof *cells;
    }
    return size;
}

bool sketch_merge(struct sketch *sketch, const uint8_t *bytes, size_t size)
{
    size_t at = 0;

    for (unsigned index = 0; index < UNITS * ROWS; index++) {
        struct registers *registers = &sketch->registers[index / ROWS];
        struct cell *row = registers->rows[index % ROWS];

        if (at == size || bytes[at] > CELLS || size - at - 1 < bytes[at] * sizeof *row)
            return false;
        for (unsigned count = bytes[at++]; count--; at += sizeof *row) {
            struct cell cell;

            memcpy(&cell, bytes + at, sizeof cell);
            if (!cell.expiry || !(cell.weight >= 1 && cell.weight <= 0x1p64F))
                return false;

            const struct cell *own = find(row, cell.draw, 0);
            if (!own || own->expiry < cell.expiry)
                put(registers, row, cell, 0);
        }
    }
    return at == size;
}
