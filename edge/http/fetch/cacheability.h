/* What becomes of an origin's response: who may have it, and what the cache is to do. */
#pragma once

#include "edge/http/fetch/fetch_spec.h"
#include "edge/http/fetch/inflight_table.h"
#include "edge/http/store/store_writer.h"

enum keeping { KEEP_NOTHING, KEEP_RESPONSE, KEEP_SLICE, KEEP_REFRESH };

struct verdict {
    struct relay_head head;
    enum keeping keeping;
    bool outdates_known;
    bool invalidates; /* an unsafe method has succeeded */
    bool has_hint;
    enum url_hint hint;
};

/* What origin_calls tells of a head, and when it was asked for. */
struct origin_answer {
    struct origin_head head;
    uint64_t length;
    bool is_framed;
    uint64_t started;
};

/* The caller releases the verdict's entry. Out of memory, the head is HEAD_USELESS. */
void verdict_reach(struct verdict *verdict, const struct plan *plan,
                   const struct origin_answer *answer, struct shelf *shelf);
