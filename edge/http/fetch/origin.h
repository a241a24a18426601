/* HTTP/1.1 requests to origins, on one event loop, over pooled connections. A request goes to its
 * site's origins and nowhere else: there is no proxy, and redirects are not followed. If one origin
 * fails before its response has begun, the request goes to the next, where that is harmless. */
#pragma once

#include "edge/http/fetch/origin_table.h"
#include "edge/http/fetch/origin_trace.h"
#include "edge/http/protocol/request.h"

struct origins;
struct origin_request;

enum body_result {
    BODY_TAKEN,
    BODY_PAUSED,  /* the same bytes are offered again after origin_resume */
    BODY_REFUSED, /* the request fails */
};

/* None of these may cancel a request. */
struct origin_callbacks {
    /* A 1xx response other than 100 and 101. */
    void (*interim)(void *context, unsigned status, struct string_view fields);

    /* `length` is UNKNOWN_LENGTH without a Content-Length. Unless it `is_framed`, only the close of
     * the connection ends the body, and a cut-off one looks whole. */
    void (*head)(void *context, unsigned status, struct string_view fields, uint64_t length,
                 bool is_framed);

    /* Comes instead of `head` after a 101. The request fails unless origin_hand_over is called. */
    void (*upgraded)(void *context, struct string_view fields);

    enum body_result (*body)(void *context, struct string_view data);

    void (*want_upload)(void *context);

    /* The response is whole and a success, but the upload is not over and goes on until `end`. */
    void (*answered)(void *context);

    /* An attempt has failed. Another attempt or `end` follows. */
    void (*failed)(void *context, const char *origin, const char *cause);

    /* The last callback; the request is gone. `failure` is 0, 502, 503 or 504. */
    void (*end)(void *context, unsigned failure);
};

/* The pointers must last as long as the request. The views are copied. */
struct origin_request_spec {
    const struct site *site;
    uint64_t timeout_ms;        /* for silence; 0 means origin_timeout */
    struct origin_trace *trace; /* kept up to date */
    struct string_view method;
    struct string_view target;
    struct string_view fields; /* with Host, and without those that frame a body */
    bool is_websocket;
    bool is_to_peer; /* no fanout holds its response's body, so no room is reserved for that */
    bool has_body;
    uint64_t body_bytes; /* or UNKNOWN_LENGTH */
};

int origins_new(struct loop *loop, struct origin_table *table, struct origins **origins);

/* Once no request is left. NULL is allowed. */
void origins_free(struct origins *origins);

/* Returns NULL when out of memory. */
struct origin_request *origin_start(struct origins *origins, const struct origin_request_spec *spec,
                                    const struct origin_callbacks *callbacks, void *context);

/* No callback follows. */
void origin_cancel(struct origin_request *request);

/* Goes on after BODY_PAUSED. */
void origin_resume(struct origin_request *request);

/* Returns how much it has taken; `want_upload` tells when it takes more. */
size_t origin_upload(struct origin_request *request, struct string_view data, bool is_last);

/* Whether the whole request, with its body, has been sent. */
bool origin_has_sent_all(const struct origin_request *request);

/* Makes an upgraded request a tunnel, whose bytes pass unframed through origin_upload and `body`.
 * Only `body`, `want_upload` and `end` are called from then on, and the trace is not updated. */
void origin_hand_over(struct origin_request *request, const struct origin_callbacks *callbacks,
                      void *context);
