/* Looks up the stored response for a request, from an event loop. Most take one get; a variant,
 * tags and a refresh each add a step. */
#pragma once

#include "edge/http/store/store_writer.h"
#include "edge/net/read_quota.h"

struct http_lookup {
    /* The caller sets these, and they must last until `done`. */
    struct store_writer *store;
    struct loop *loop;
    struct cache_client *cache_client;
    struct read_quota *quota; /* the connection's, or NULL */
    struct string_view request_fields;
    struct cache_key *cache_key; /* its variant is set if the URL is found to have some */
    void (*done)(struct http_lookup *lookup);

    /* What was found, if anything, which the caller then releases. */
    struct entry entry;
    bool has_variants;

    struct cache_call call;
    struct key key;
    struct sendfile_guard guard;
    uint64_t validity_stamp;
    struct tag_call *tag_calls;
    size_t tags_pending;
};

/* `done` may come before this returns. */
void http_lookup_start(struct http_lookup *lookup);
