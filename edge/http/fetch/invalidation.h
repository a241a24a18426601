/* Has a clerk remove what a response outdates: the entry that it was to revalidate or, after an
 * unsafe method, its URL and those that it names. */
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

/* The plan and the verdict are in use until `done`, and the verdict's `started` may change. */
void invalidation_start(struct invalidation *invalidation, struct blocking_worker *blocking_worker,
                        struct store_writer *store, const struct fetch_spec *spec,
                        struct cacheability *cacheability,
                        void (*done)(struct invalidation *invalidation));
