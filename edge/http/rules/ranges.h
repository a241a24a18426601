/* Byte ranges. A request for several at once is answered with the whole, as RFC 9110 allows. */
#pragma once

#include "edge/http/protocol/request.h"

struct byte_range {
    uint64_t start;
    uint64_t end; /* one past the last */
};

/* What a client asked for. */
struct wanted_range {
    enum { WANTS_WHOLE, WANTS_SPAN, WANTS_SUFFIX } kind;
    struct byte_range span; /* may end beyond any length; of a suffix, only its size counts */
};

struct wanted_range ranges_parse_request(const struct request *request);

/* Returns false if no wanted byte lies within `length`. */
bool ranges_resolve(const struct wanted_range *wanted, uint64_t length, struct byte_range *range);

/* Reads a Content-Range that gives both a range and the whole length. */
bool ranges_parse_response(struct string_view fields, struct byte_range *range, uint64_t *length);
