/* Removes from the cache what a response has made obsolete: the entry that it was to revalidate or,
 * after an unsafe method, its URL and the URLs that it names (RFC 9111, section 4.4). The removal
 * runs on a blocking worker. */
#pragma once

#include "edge/http/fetch/cacheability.h"
#include "edge/net/blocking_worker.h"

struct invalidation {
    struct blocking_job job;
    struct store_writer *store;
    const struct fetch_spec *spec;
    struct cacheability *cacheability;
    void (*done)(struct invalidation *invalidation);
};

/* `spec` and `cacheability` must last until `done`. The head's `started` may be advanced. */
void invalidation_start(struct invalidation *invalidation, struct blocking_worker *blocking_worker,
                        struct store_writer *store, const struct fetch_spec *spec,
                        struct cacheability *cacheability,
                        void (*done)(struct invalidation *invalidation));
