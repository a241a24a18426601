/* Looks up the stored response for a request, from an event loop. Most take one get; a variant,
 * tags and a refresh each add a step. */
#pragma once

#include "edge/http/store/store_writer.h"
#include "edge/net/read_quota.h"

struct finder {
    /* The caller sets these, and they must last until `done`. */
    struct shelf *shelf;
    struct loop *loop;
    struct calls *calls;
    struct quota *quota; /* the connection's, or NULL */
    struct view request_fields;
    struct locator *locator; /* its variant is set if the URL is found to have some */
    void (*done)(struct finder *finder);

    /* What was found, if anything, which the caller then releases. */
    struct entry entry;
    bool has_variants;

    struct call call;
    struct key key;
    struct showcase_ticket ticket;
    uint64_t seal;
    struct tag_call *tag_calls;
    size_t tags_pending;
};

/* `done` may come before this returns. */
void finder_start(struct finder *finder);
