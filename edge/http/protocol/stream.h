/* One request and its response, independent of the protocol. One side is HTTP/1 or an HTTP/2
 * stream; the other, the answer, produces the response. Neither side frees anything that the other
 * is using from within one of these calls. */
#pragma once

#include "edge/http/protocol/request.h"
#include "edge/net/connection.h"
#include "edge/net/read_quota.h"

struct response {
    unsigned status;
    struct string_view fields[2]; /* without Content-Length, and none that is hop-by-hop */
    uint64_t length;              /* for Content-Length; or UNKNOWN_LENGTH */
    bool has_body;                /* false for HEAD, 204 and 304 */
};

struct http_stream;

/* The protocol's side. */
struct stream_callbacks {
    /* Sends a 1xx response before the head, unless the client is too old to expect one. */
    void (*send_interim)(struct http_stream *stream, unsigned status, struct string_view fields);

    /* After a 101, for HTTP/1.1 alone, the bytes in both directions are an unframed body. */
    void (*send_head)(struct http_stream *stream, const struct response *response);

    /* `chunk` holds the bytes, or is NULL if they are to be copied. */
    void (*send_body)(struct http_stream *stream, struct chunk *chunk, struct string_view data);

    /* The answer's last call. A response that is not whole is cut off so that the client knows. */
    void (*finish)(struct http_stream *stream, bool is_whole);

    /* Whether more of the body may be sent. After false, `resume` is called when that changes. */
    bool (*has_room)(const struct http_stream *stream);

    /* Tells the protocol that the answer is ready for more of the request's body. */
    void (*want_upload)(struct http_stream *stream);
};

/* The answering side. */
struct answer_callbacks {
    /* Offers some of the request's body, and returns how much it has taken. `is_last`: the body
     * ends with `data`. */
    size_t (*upload)(struct http_stream *stream, struct string_view data, bool is_last);

    void (*resume)(struct http_stream *stream);

    /* The client is gone: the stream must not be used again. */
    void (*abandon)(struct http_stream *stream);
};

struct http_stream {
    const struct stream_callbacks *callbacks;
    const struct connection *connection;
    struct read_quota *quota; /* for reads from the cache; NULL if requests come one at a time */

    /* Set by `begin`, and cleared by `finish`. */
    const struct answer_callbacks *answer_callbacks;
    void *answer;
};

/* For an answer that needs no request body, or never waits for room. */
size_t http_stream_ignore_upload(struct http_stream *stream, struct string_view data, bool is_last);
void http_stream_ignore_room(struct http_stream *stream);

/* Handles the requests that arrive on one worker. */
struct responder {
    /* The request's views are valid during the call. `refusal` has a status if the protocol has
     * turned the request down, in which case that may be incomplete. The response may be finished
     * before this returns. */
    void (*begin)(struct responder *responder, struct http_stream *stream,
                  const struct request *request, struct refusal refusal);

    uint64_t header_timeout_ms;
    uint64_t client_timeout_ms;
};

/* Sends a whole response that is made here, and finishes. `fields` has its Content-Type. */
void http_stream_reply(struct http_stream *stream, const struct request *request, unsigned status,
                       struct string_view fields, struct string_view body);

/* Sends a whole response of one line of plain text. Returns the size of the body. */
size_t http_stream_reply_text(struct http_stream *stream, const struct request *request,
                              unsigned status, struct string_view fields, const char *text);
