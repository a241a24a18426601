/* Counts responses by site. A site is known by its section's name, never by a request's Host, so
 * clients cannot add labels, and the counters survive a reload. Safe from any thread. */
#pragma once

#include "edge/http/fetch/http_counters.h"
#include "edge/net/histogram.h"

/* Sites beyond this many are counted together, as "(other)". */
enum { MAX_COUNTED_SITES = 1000 };

/* Of the HTTP counters, only the requests, the responses and the bytes sent are kept by site. */
struct site_counters {
    struct http_counters http;
    struct histogram from_cache; /* durations of hits and stale responses */
    struct histogram from_origin;
};

struct site_metrics;

/* Returns NULL when out of memory. */
struct site_metrics *site_metrics_new(size_t worker_count);

/* NULL is allowed. */
void site_metrics_free(struct site_metrics *metrics);

/* The counters that this worker alone adds to. It takes a lock only for a site's first response. */
struct site_counters *site_metrics_find(struct site_metrics *metrics, const char *site,
                                        size_t worker);

/* Lists the sites that have had a response, in the order of their first. Returns the name, and the
 * sum over the workers in `total`; NULL comes past the last. */
const char *site_metrics_at(struct site_metrics *metrics, size_t index,
                            struct site_counters *total);
