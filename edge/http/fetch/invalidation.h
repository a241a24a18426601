/* Removes from the cache what a response has made obsolete: the entry that it was to revalidate or,
 * after an unsafe method, its URL and the URLs that it names (RFC 9111, section 4.4). The removal
 * runs on a blocking worker and then, in a cluster, on the other nodes that may have a copy. */
#pragma once

#include "edge/http/fetch/cluster_hooks.h"
#include "edge/workers/worker.h"

struct invalidation {
    /* The caller sets these, and they must last until `done`. The rest starts as zeroes. */
    struct worker *worker;
    struct store_writer *store;
    struct cluster_hooks *cluster; /* or NULL */
    const struct fetch_spec *spec;
    struct cacheability *cacheability; /* its head's `started` may be advanced */
    void (*done)(struct invalidation *invalidation);

    struct blocking_job job;
    bool has_cache;
    struct buffer targets;
    struct cluster_purge purge;
    struct replica_discard discard;
};

/* `done` follows from the loop. */
void invalidation_start(struct invalidation *invalidation);
