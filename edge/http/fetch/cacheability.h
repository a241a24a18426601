/* What becomes of an origin's response: who may have it, and what the cache is to do. */
#pragma once

#include "edge/http/fetch/fetch_spec.h"
#include "edge/http/fetch/inflight_table.h"
#include "edge/http/store/store_writer.h"

enum store_action { KEEP_NOTHING, KEEP_RESPONSE, KEEP_SLICE, KEEP_REFRESH };

struct cacheability {
    struct fanout_head head;
    enum store_action store_action;
    bool outdates_known;
    bool invalidates; /* an unsafe method has succeeded */
    bool has_hint;
    enum url_hint hint;
};

/* What origin_callbacks tells of a head, and when it was asked for. */
struct origin_answer {
    struct origin_head head;
    uint64_t length;
    bool is_framed;
    uint64_t started;
};

/* The caller releases the verdict's entry. Out of memory, the head is HEAD_USELESS. */
void cacheability_decide(struct cacheability *cacheability, const struct fetch_spec *spec,
                         const struct origin_answer *answer, struct store_writer *store);
