#include "tools/sim/experiment/prepass.h"

#include "base/bytes.h"
#include "base/error.h"
#include "base/vector.h"

enum { LOOKAHEAD = 16 };

/* Beside a key's last row: none of its rows has had a size, so it counts as one byte so far. */
#define UNSIZED bit(63)

static int reserve_rows(struct sim_prepass *prepass, size_t rows)
{
    if (rows <= prepass->reuse_capacity)
        return 0;

    size_t capacity = 2 * power_of_two_below(rows);
    uint32_t *grown = vector_grow(prepass->reuse_after, prepass->reuse_capacity * sizeof *grown,
                                  capacity * sizeof *grown);
    if (!grown)
        return fail_no_memory();

    prepass->reuse_after = grown;
    prepass->reuse_capacity = capacity;
    return 0;
}

static int add_row(struct sim_prepass *prepass, const struct sim_request *request)
{
    uint64_t entry = key_map_get_id(&prepass->last_rows, request->key);
    uint64_t last_row = entry & ~UNSIZED;
    uint64_t row = ++prepass->rows;

    prepass->largest_bytes = MAX(prepass->largest_bytes, request->bytes);
    if (prepass->wants_future) {
        prepass->reuse_after[row - 1] = SIM_NEVER_AGAIN;
        if (last_row && request->operation == TRACE_GET)
            prepass->reuse_after[last_row - 1] = (uint32_t)MIN(row - last_row, SIM_NEVER_AGAIN);
    }

    bool is_delete = request->operation == TRACE_DELETE;
    if (last_row ? !prepass->wants_future && entry == last_row : is_delete)
        return 0;

    if (!last_row) {
        prepass->objects++;
        prepass->bytes++;
        entry = UNSIZED;
    }
    if (entry & UNSIZED && request->bytes && !is_delete) {
        prepass->bytes += request->bytes - 1;
        entry = 0;
    }
    return key_map_put_id(&prepass->last_rows, request->key, row | (entry & UNSIZED));
}

int sim_prepass_add(struct sim_prepass *prepass, const struct sim_request *requests, size_t count)
{
    int rc = prepass->wants_future ? reserve_rows(prepass, prepass->rows + count) : 0;

    for (size_t i = 0; rc == 0 && i < count; i++) {
        if (i + LOOKAHEAD < count)
            key_map_prefetch(&prepass->last_rows, requests[i + LOOKAHEAD].key);
        rc = add_row(prepass, &requests[i]);
    }
    return rc;
}

void sim_prepass_finish(struct sim_prepass *prepass)
{
    key_map_free(&prepass->last_rows);
    prepass->last_rows = (struct key_map){0};
}

void sim_prepass_free(struct sim_prepass *prepass)
{
    sim_prepass_finish(prepass);
    vector_free(prepass->reuse_after, prepass->reuse_capacity * sizeof *prepass->reuse_after);
}
