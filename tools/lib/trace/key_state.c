#include "tools/lib/trace/key_state.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"

/* An entry has the size in its low bits, and the id's own bits above them. */
enum { SIZE_ENTRIES = 1 << 20 };

void key_state_free(struct key_state *key_state)
{
    key_map_free(&key_state->ttls);
    free(key_state->sizes);
}

static int keep_ttl(struct key_state *key_state, uint64_t key_id, uint32_t ttl_seconds)
{
    int rc = key_map_put_id(&key_state->ttls, key_id, ttl_seconds);

    while (rc == 0 && key_state->max_ttls && key_state->ttls.count > key_state->max_ttls) {
        key_state->forgotten_ids += ~key_state->forgotten_ids / 4 + 1;
        rc = key_map_forget_above(&key_state->ttls, ~key_state->forgotten_ids);
    }
    return rc;
}

int key_state_track_ttl(struct key_state *key_state, uint64_t key_id, struct trace_row *row)
{
    struct trace_request *request = &row->request;
    bool is_kept = key_id <= ~key_state->forgotten_ids;

    if (request->operation == TRACE_SET && !row->keeps_ttl)
        return is_kept ? keep_ttl(key_state, key_id, request->ttl_seconds) : 0;
    if (request->operation == TRACE_DELETE || request->ttl_seconds)
        return 0;

    if (is_kept)
        key_state->latest_get_ttl = (uint32_t)key_map_get_id(&key_state->ttls, key_id);
    request->ttl_seconds = key_state->latest_get_ttl;
    return 0;
}

int key_state_track_size(struct key_state *key_state, uint64_t key_id, struct trace_row *row)
{
    const uint64_t size_mask = bit(TRACE_VALUE_SIZE_BITS) - 1;
    struct trace_request *request = &row->request;

    if (!key_state->sizes)
        key_state->sizes = calloc(SIZE_ENTRIES, sizeof *key_state->sizes);
    if (!key_state->sizes)
        return fail_no_memory();

    uint64_t *entry = &key_state->sizes[key_id % SIZE_ENTRIES];
    if (row->lacks_size && (*entry ^ key_id) <= size_mask)
        request->value_bytes = MAX(request->value_bytes, *entry & size_mask);
    else if (!row->lacks_size && request->operation != TRACE_DELETE)
        *entry = (key_id & ~size_mask) | request->value_bytes;
    return 0;
}
