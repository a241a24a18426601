/* A request's head, in the same shape for HTTP/1 and HTTP/2, and the checks that both share. */
#pragma once

#include "edge/http/protocol/fields.h"

enum {
    MAX_HEAD_BYTES = 32 * 1024,
    MAX_TARGET_BYTES = 8 * 1024,
    MAX_REQUEST_FIELDS = 100,
    MAX_AUTHORITY_BYTES = 262,
};

#define UNKNOWN_LENGTH UINT64_MAX

/* Flags for the fields that need special handling, so that most requests skip the searches. */
enum request_trait {
    HAS_AUTHORIZATION = 1 << 0,
    HAS_CACHE_CONTROL = 1 << 1, /* or Pragma */
    HAS_CONDITION = 1 << 2,
    HAS_RANGE = 1 << 3,
    HAS_CONNECTION = 1 << 4,
    HAS_EXPECT = 1 << 5,
    HAS_TRANSFER_ENCODING = 1 << 6,
    HAS_CONTENT_LENGTH = 1 << 7,
    HAS_HOST = 1 << 8,
    HAS_COOKIE = 1 << 9,
};

/* Why a request is refused. */
struct refusal {
    unsigned status; /* 0 if it is not */
    const char *cause;
};

struct request {
    struct string_view method;
    struct string_view target; /* a path and query, or "*" */
    struct string_view
        authority; /* in lower case, and without its scheme's usual port; may be empty */
    struct string_view fields;
    unsigned version; /* 10, 11 or 20 */
    unsigned traits;
    unsigned field_count;
    uint64_t body_bytes; /* or UNKNOWN_LENGTH */
    bool is_secure;
    uint64_t began_ns; /* the loop's time when its head was complete; 0 if it was refused at once */
};

/* Notes a field of the request; the caller has checked its syntax. */
struct refusal request_note_field(struct request *request, struct field field);

/* Checks the method and target, and takes the authority from an absolute target. If that has a
 * query and no path, the target lacks its "/" until request_copy adds it. */
struct refusal request_check(struct request *request);

/* Makes `to` a copy whose views lie in `storage`, of request_size bytes, and puts the authority in
 * its usual form. */
size_t request_size(const struct request *request);
void request_copy(struct request *to, const struct request *from, char *storage);

/* Whether it is an OPTIONS request whose Max-Forwards limits how often it may be passed on. */
bool request_max_forwards(const struct request *request, uint64_t *count);

/* Whether it is the opening handshake of a WebSocket (RFC 6455), the only upgrade that passes. */
bool request_is_websocket(const struct request *request);

#define request_is(request, name) view_equals((request)->method, VIEW(name))

/* Whether its method changes nothing at the origin. */
static inline bool request_is_safe(const struct request *request)
{
    return request_is(request, "GET") || request_is(request, "HEAD") ||
           request_is(request, "OPTIONS");
}

/* An authority without its port. */
struct string_view authority_host(struct string_view authority);
struct string_view authority_without_usual_port(struct string_view authority, bool is_secure);
