/* Cache-Control, and CDN-Cache-Control (RFC 9213), which replaces it where it is given. */
#pragma once

#include "edge/http/protocol/request.h"

enum directive {
    DIRECTIVE_NO_STORE = 1 << 0,
    DIRECTIVE_NO_CACHE = 1 << 1,
    DIRECTIVE_PRIVATE = 1 << 2,
    DIRECTIVE_PUBLIC = 1 << 3,
    DIRECTIVE_MUST_REVALIDATE = 1 << 4,
    DIRECTIVE_PROXY_REVALIDATE = 1 << 5,
    DIRECTIVE_MUST_UNDERSTAND = 1 << 6,
    DIRECTIVE_ONLY_IF_CACHED = 1 << 7,
};

enum directive_time {
    MAX_AGE,
    S_MAXAGE,
    STALE_WHILE_REVALIDATE,
    STALE_IF_ERROR,
    MAX_STALE,
    MIN_FRESH,
    DIRECTIVE_TIMES
};

enum { TIME_ABSENT = -1 };

/* RFC 9111 caps every time at this many seconds. */
#define LONGEST_SECONDS INT64_C(2147483648)

struct directives {
    unsigned flags;
    int64_t ms[DIRECTIVE_TIMES]; /* a malformed time is 0, and of several the shortest counts */
    bool is_targeted;            /* from CDN-Cache-Control, so that Expires does not count */
};

struct directives directives_none(void);
struct directives directives_of_request(const struct request *request);
struct directives directives_of_response(struct string_view fields);
