/* HTTP/1.1 requests to origins, on one event loop, over pooled connections. A request goes to its
 * site's origin and nowhere else: there is no proxy, and redirects are not followed. */
#pragma once

#include "edge/config/settings.h"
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
    /* `length` is UNKNOWN_LENGTH without a Content-Length. Unless it `is_framed`, only the close of
     * the connection ends the body, and a cut-off one looks whole. */
    void (*head)(void *context, unsigned status, struct string_view fields, uint64_t length,
                 bool is_framed);

    enum body_result (*body)(void *context, struct string_view data);

    void (*want_upload)(void *context);

    /* The response is whole and a success, but the upload is not over and goes on until `end`. */
    void (*answered)(void *context);

    /* The last callback; the request is gone. `failure` is 0, 502 or 504. */
    void (*end)(void *context, unsigned failure, const char *cause);
};

struct origin_request_spec {
    const struct site *site;
    struct string_view method;
    struct string_view target;
    struct string_view fields; /* with Host, and without those that frame a body */
    bool has_body;
    uint64_t body_bytes; /* or UNKNOWN_LENGTH */
};

int origins_new(struct loop *loop, struct origins **origins);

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
