/* Parses an origin's HTTP/1 response as its bytes arrive. It does no I/O. */
#pragma once

#include "edge/http/protocol/h1_parser.h"

/* A field of a response may be repeated more often than one of a request: think of Set-Cookie. */
enum { MAX_RESPONSE_FIELDS = 256 };

/* It starts as zeroes. The caller frees `fields`, and may do so as soon as it has used them. */
struct h1_response {
    /* The caller sets these, from the request. */
    bool is_to_head;
    bool is_to_websocket; /* only then is a 101 accepted, and all that follows it is its body */

    /* Valid at RESPONSE_INTERIM and RESPONSE_HEAD. */
    unsigned status;
    struct buffer fields;

    /* Valid from RESPONSE_HEAD on. */
    bool has_head;
    uint64_t length;  /* from Content-Length, or UNKNOWN_LENGTH */
    bool has_framing; /* it has a Content-Length, or is chunked */
    bool ends_at_close;
    bool keeps_alive; /* the connection may be used for another request */
    struct h1_body body;

    const char *fault; /* what is wrong with the response; parsing has then stopped */
    size_t head_bytes; /* including those of interim responses, which share the limit */
    unsigned field_count;
    bool is_within_head;
    bool is_http_10;
};

struct h1_response_step {
    size_t consumed; /* 0 if more input must come, or the response is whole or faulty */
    enum { RESPONSE_NOTHING, RESPONSE_INTERIM, RESPONSE_HEAD, RESPONSE_CONTENT } event;
    struct string_view content; /* a part of the input */
};

/* Consumes one line, or one run of content. */
struct h1_response_step h1_response_parse(struct h1_response *response, struct string_view input);

static inline bool h1_response_is_whole(const struct h1_response *response)
{
    return response->has_head && response->body.state == BODY_DONE;
}
