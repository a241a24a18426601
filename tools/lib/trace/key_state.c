#include "tools/lib/trace/key_state.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"

/* An entry has the size in its low bits, and the id's own bits above them. */
enum { SIZE_ENTRIES = 1 << 20 };

void recall_free(struct recall *recall)
{
    key_map_free(&recall->ttls);
    free(recall->sizes);
}

static int keep_ttl(struct recall *recall, uint64_t key_id, uint32_t ttl_seconds)
{
    int rc = key_map_put_id(&recall->ttls, key_id, ttl_seconds);

    while (rc == 0 && recall->most_ttls && recall->ttls.count > recall->most_ttls) {
        recall->forgotten_ids += ~recall->forgotten_ids / 4 + 1;
        rc = key_map_forget_above(&recall->ttls, ~recall->forgotten_ids);
    }
    return rc;
}

int recall_ttl(struct recall *recall, uint64_t key_id, struct trace_row *row)
{
    struct trace_request *request = &row->request;
    bool is_kept = key_id <= ~recall->forgotten_ids;

    if (request->operation == TRACE_SET && !row->keeps_ttl)
        return is_kept ? keep_ttl(recall, key_id, request->ttl_seconds) : 0;
    if (request->operation == TRACE_DELETE || request->ttl_seconds)
        return 0;

    if (is_kept)
        recall->latest_get_ttl = (uint32_t)key_map_get_id(&recall->ttls, key_id);
    request->ttl_seconds = recall->latest_get_ttl;
    return 0;
}

int recall_size(struct recall *recall, uint64_t key_id, struct trace_row *row)
{
    const uint64_t size_mask = bit(TRACE_VALUE_SIZE_BITS) - 1;
    struct trace_request *request = &row->request;

    if (!recall->sizes)
        recall->sizes = calloc(SIZE_ENTRIES, sizeof *recall->sizes);
    if (!recall->sizes)
        return fail_no_memory();

    uint64_t *entry = &recall->sizes[key_id % SIZE_ENTRIES];
    if (row->lacks_size && (*entry ^ key_id) <= size_mask)
        request->value_bytes = MAX(request->value_bytes, *entry & size_mask);
    else if (!row->lacks_size && request->operation != TRACE_DELETE)
        *entry = (key_id & ~size_mask) | request->value_bytes;
    return 0;
}
