/* What one purge asks for, in a form that can be sent to other nodes. */
#pragma once

#include "edge/http/store/store_writer.h"

/* The values are sent and logged, so they are fixed. */
enum purge_kind {
    PURGE_URLS = 'u',
    PURGE_PREFIXES = 'p',
    PURGE_TAGS = 't',
    PURGE_EVERYTHING = 'e',
};

struct purge_order {
    enum purge_kind kind;
    struct string_view authorities; /* between commas; each target is purged on each of them */
    struct string_view words;       /* targets, their starts or tags, between spaces */
};

/* Carries it out on this node, and blocks. A kind that only a later version knows purges
 * everything. */
int purge_order_apply(const struct purge_order *order, struct store_writer *store,
                      const struct settings *settings);
