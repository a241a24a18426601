/* A strict parser for HTTP/1 requests. Whatever two servers might frame differently is refused: a
 * bare CR or LF, a folded line, space before a colon, and any doubt about the body's length. */
#pragma once

#include "edge/http/protocol/request.h"

/* Looks for a whole head at the start of `input`, and returns its size, or 0 if more must come or
 * `*refusal` is set. `*scanned` starts as 0, and spares later calls the bytes already seen.
 * The request's views lie in `input`. */
size_t h1_parse_head(struct string_view input, size_t *scanned, struct request *request,
                     struct refusal *refusal);

/* Reads a body, in either framing. */
struct h1_body {
    enum { BODY_DONE, BODY_PLAIN, BODY_SIZE, BODY_CHUNK, BODY_CHUNK_END, BODY_TRAILER } state;
    uint64_t remaining;
    size_t trailer_bytes;
};

struct h1_body h1_body_of(const struct request *request);

/* Takes one step, and returns how much of `input` it has consumed, of which `*data` is content.
 * 0 means that more must come, that the body is done, or that `*refusal` is set. */
size_t h1_parse_body(struct h1_body *body, struct string_view input, struct string_view *data,
                     struct refusal *refusal);
