/* Decides, from the head of an origin's response, which clients may share the response and what the
 * cache should store or remove. */
#pragma once

#include "edge/http/fetch/fetch_spec.h"
#include "edge/http/fetch/inflight_table.h"
#include "edge/http/store/store_writer.h"

enum store_action { STORE_NOTHING, STORE_RESPONSE, STORE_SLICE, STORE_REFRESH };

struct cacheability {
    struct fanout_head head;
    enum store_action store_action;
    bool obsoletes_known;
    bool invalidates; /* an unsafe method has succeeded */
    bool has_hint;
    enum url_hint hint;
};

/* The head of an origin's response, and the purge epoch at which it was requested. */
struct origin_answer {
    struct origin_head head;
    uint64_t length;
    bool is_framed;
    uint64_t started;
};

/* The caller releases the entry in the result. When out of memory, the head is HEAD_USELESS. */
void cacheability_decide(struct cacheability *cacheability, const struct fetch_spec *spec,
                         const struct origin_answer *answer, struct store_writer *store);
