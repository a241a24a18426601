#include "tools/lib/trace/size_repair.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"

/* Most traces give every size, so only this many keys are remembered until a row lacks one. Under a
 * bound on memory, there is room for at least the second number. */
enum { KEYS_BEFORE_NEED = 3 << 14, FEWEST_BOUNDED_KEYS = 3 << 17 };

/* A guess has the largest size seen so far in its low bits, and these above them. */
#define SIZE_MASK (bit(TRACE_VALUE_SIZE_BITS) - 1)
#define OPEN bit(TRACE_VALUE_SIZE_BITS)          /* no row has told the size yet */
#define GIVEN_OUT bit(TRACE_VALUE_SIZE_BITS + 1) /* a cache may hold the key at a guessed size */
#define OUTGROWN bit(TRACE_VALUE_SIZE_BITS + 2)  /* and that has turned out too small */

struct waiting_row {
    struct trace_row row;
    char *key;
};

static struct waiting_row *window_at(const struct size_repair *repair, size_t index)
{
    return &repair->window[(repair->first + index) % REPAIR_WINDOW_ROWS];
}

void size_repair_free(struct size_repair *repair)
{
    for (size_t i = 0; i < repair->count; i++)
        free(window_at(repair, i)->key);
    free(repair->window);
    free(repair->last_key);
    key_map_free(&repair->sizes.map);
    key_map_free(&repair->guesses.map);
}

void size_repair_bound_memory(struct size_repair *repair, size_t keys)
{
    repair->sizes.max_keys = repair->guesses.max_keys = MAX(keys, FEWEST_BOUNDED_KEYS - 1);
}

static uint64_t guess_of(const struct size_repair *repair, const struct trace_row *row)
{
    return key_map_get_id(&repair->guesses.map, row->key_id);
}

static uint64_t raise_guess(uint64_t guess, uint64_t bytes)
{
    if (bytes <= (guess & SIZE_MASK))
        return guess;
    return (guess & ~SIZE_MASK) | bytes | (guess & GIVEN_OUT ? OUTGROWN : 0);
}

/* A set closes the guess without changing it, since it replaces the placeholder anyway. */
static int learn_size(struct size_repair *repair, const struct trace_row *row)
{
    uint64_t bytes = row->request.value_bytes;
    uint64_t guess = guess_of(repair, row);
    int rc = 0;

    if (guess & OPEN) {
        guess = row->request.operation == TRACE_GET ? raise_guess(guess, bytes) : guess;
        rc = key_sample_put(&repair->guesses, row->key_id, guess & ~OPEN);
    }
    if (rc == 0 && (repair->is_needed || repair->sizes.map.count < KEYS_BEFORE_NEED))
        rc = key_sample_put(&repair->sizes, row->key_id, bytes + 1);
    return rc;
}

/* Called as a row is read. The row goes on lacking its size if no earlier row told it. */
static int take_in(struct size_repair *repair, struct trace_row *row)
{
    if (!row->lacks_size)
        return row->request.operation == TRACE_DELETE || row->size_is_blank
                   ? 0
                   : learn_size(repair, row);

    uint64_t least = row->size_is_blank ? 0 : row->request.value_bytes;
    uint64_t known = key_map_get_id(&repair->sizes.map, row->key_id);
    repair->is_needed = true;
    if (!known)
        return key_sample_put(&repair->guesses, row->key_id,
                              raise_guess(guess_of(repair, row), least) | OPEN);

    row->lacks_size = false;
    row->request.value_bytes = MAX(least, known - 1);
    return 0;
}

static int read_row(struct size_repair *repair, struct trace_row *row)
{
    int rc = merge_next(repair->source, row);
    if (rc <= 0)
        return rc;

    rc = take_in(repair, row);
    return rc < 0 ? rc : 1;
}

static int add_to_window(struct size_repair *repair, const struct trace_row *row)
{
    if (!repair->window)
        repair->window = calloc(REPAIR_WINDOW_ROWS, sizeof *repair->window);

    char *key = repair->window ? strdup(row->request.key) : NULL;
    if (!key)
        return fail_no_memory();

    /* A window that keeps emptying touches little memory. */
    if (!repair->count)
        repair->first = 0;
    struct waiting_row *waiting = window_at(repair, repair->count++);
    *waiting = (struct waiting_row){*row, key};
    waiting->row.request.key = key;
    repair->key_bytes += row->request.key_size;
    return 0;
}

/* Reads on until the first row's size is known, or there is no more room. */
static int read_ahead(struct size_repair *repair)
{
    const struct trace_row *first = &window_at(repair, 0)->row;
    int rc = 0;

    while (rc == 0 && first->lacks_size && guess_of(repair, first) & OPEN && !repair->has_ended &&
           repair->count < REPAIR_WINDOW_ROWS && repair->key_bytes < REPAIR_WINDOW_KEY_BYTES) {
        struct trace_row row;

        repair->end_code = read_row(repair, &row);
        repair->has_ended = repair->end_code <= 0;
        if (repair->end_code < 0)
            snprintf(repair->end_message, sizeof repair->end_message, "%s", error_message());
        if (!repair->has_ended)
            rc = add_to_window(repair, &row);
    }
    return rc;
}

static void drop_first(struct size_repair *repair)
{
    struct waiting_row *first = window_at(repair, 0);

    free(repair->last_key);
    repair->last_key = first->key;
    repair->key_bytes -= first->row.request.key_size;
    repair->first = (repair->first + 1) % REPAIR_WINDOW_ROWS;
    repair->count--;
}

/* Gives out the window's first row, or the delete that must go before it. */
static int give_out(struct size_repair *repair, struct trace_row *row)
{
    *row = window_at(repair, 0)->row;
    uint64_t guess = guess_of(repair, row);
    uint64_t after = guess & ~(GIVEN_OUT | OUTGROWN);

    if (guess & OUTGROWN && row->request.operation == TRACE_GET) {
        row->request.operation = TRACE_DELETE;
        row->repeats = 1;
        repair->added_deletes++;
    } else {
        drop_first(repair);
    }

    if (row->lacks_size && row->request.operation == TRACE_GET) {
        if (guess & SIZE_MASK)
            row->request.value_bytes = guess & SIZE_MASK;
        repair->unknown_sizes += (guess & OPEN) != 0;
        after |= guess & OPEN ? GIVEN_OUT : 0;
    }

    int rc = after == guess ? 0 : key_sample_put(&repair->guesses, row->key_id, after);
    return rc < 0 ? rc : 1;
}

int size_repair_next(struct size_repair *repair, struct trace_row *row)
{
    int rc = 0;

    if (!repair->count && repair->has_ended)
        return repair->end_code < 0 ? fail(repair->end_code, "%s", repair->end_message) : 0;
    if (!repair->count) {
        rc = read_row(repair, row);
        if (rc <= 0 || (!row->lacks_size && !(guess_of(repair, row) & GIVEN_OUT)))
            return rc;
        rc = add_to_window(repair, row);
    }
    if (rc == 0)
        rc = read_ahead(repair);
    return rc < 0 ? rc : give_out(repair, row);
}

void size_repair_add_notes(const struct size_repair *repair, struct notes *notes)
{
    const char *name = merge_name(repair->source);

    if (repair->unknown_sizes)
        notes_add(notes, name, 0,
                  "no row tells the object's size for some gets (%" PRIu64
                  " in all), so they count at the most that was sent",
                  repair->unknown_sizes);
    if (repair->added_deletes)
        notes_add(notes, name, 0,
                  "some objects (%" PRIu64 " in all) show their size long after their first get; a "
                  "delete is added there, so that the smaller copy gives no hit",
                  repair->added_deletes);
    if (repair->sizes.forgotten_ids)
        notes_add(notes, name, 0,
                  "to stay in constant memory, missing sizes are found for %.2g%% of the keys",
                  key_sample_percent(&repair->sizes));
}
