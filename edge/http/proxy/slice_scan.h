/* Finds the next run of slices of a response that the cache lacks, so that one origin request can
 * fetch them all. Slices come and go meanwhile, so the result is only advice. */
#pragma once

#include "edge/http/fetch/cluster_hooks.h"
#include "edge/net/cache_client.h"

struct slice_scan {
    /* The caller sets these, and the rest starts as zeroes. They must last until `done`. */
    weir *cache;
    struct cache_client *cache_client;
    struct cluster_hooks *cluster; /* or NULL */
    const struct cache_key *cache_key;
    const struct entry *entry;
    void (*done)(struct slice_scan *scan);

    /* The slices to look at. At `done`, they are the run, or `first` is beyond `last`. */
    uint64_t first;
    uint64_t last;
    uint64_t missing; /* how many from `first` on are known to be missing */

    unsigned present;
    struct cache_call call;
    weir_reader *reader;
    uint64_t id;
    struct coded_read coded_read;
};

/* `done` may come before this returns. A scan cannot be cancelled. */
void slice_scan_start(struct slice_scan *scan);
