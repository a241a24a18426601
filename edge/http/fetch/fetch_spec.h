/* Describes a request to an origin, and the client on whose behalf it is made. */
#pragma once

#include "edge/http/rules/directives.h"
#include "edge/http/store/entry.h"
#include "edge/http/store/keys.h"

struct client {
    struct request request;
    const struct site *site;
    struct address peer;
    bool is_trusted; /* a proxy whose forwarding fields are passed on */
    struct cache_key cache_key;
    struct directives wishes; /* its Cache-Control, if the site follows that */
    bool may_store;           /* whether the response may be stored */
};

enum fetch_spec_kind {
    FETCH_VERBATIM, /* the client's request, with its method, conditions, range and body */
    FETCH_WHOLE,    /* the whole response, unless the known entry is still good */
    FETCH_SLICE,    /* as FETCH_WHOLE, but only a run of slices of a long body */
    FETCH_RESUME,   /* a run of slices of the known entry, and of no other version */
};

struct fetch_spec {
    enum fetch_spec_kind kind;
    const struct client *client;
    const struct entry *known; /* the cached version; may be empty, but not NULL */
    uint64_t slice;            /* the first of the run */
    uint64_t last_slice;       /* may lie beyond the body's end */
    bool is_unconditional;     /* the body is wanted even if the known entry is still good */
};

/* Appends the fields of the request to the origin. */
void fetch_spec_write_fields(const struct fetch_spec *spec, struct buffer *fields);

/* Whether the origin would not see some field by which a variant may be chosen. */
bool fetch_spec_hides_fields(const struct request *request);

/* Whether a response varies by a field that the origin has not had as the client sent it. */
bool fetch_spec_hides_vary(const struct client *client, struct string_view response_fields);

/* Whether the request has passed through so many of these servers that it must be in a loop. */
bool fetch_spec_is_looping(const struct request *request);
