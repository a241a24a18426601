/* One request to an origin, from its start until what it brought is in the cache. It runs on the
 * worker that started it, and outlives the client that asked while others need it. */
#pragma once

#include "edge/http/fetch/cluster_hooks.h"
#include "edge/http/fetch/fetch_spec.h"
#include "edge/http/fetch/http_counters.h"
#include "edge/http/fetch/inflight_table.h"
#include "edge/http/fetch/origin.h"
#include "edge/http/store/store_writer.h"
#include "edge/workers/worker.h"

/* The state that the fetches of all workers share. */
struct fetch_shared {
    const struct settings *settings;
    struct store_writer store;
    struct inflight_table inflight;
    struct origin_table origins;
    _Atomic size_t origin_fetch_count; /* relaxed */

    /* Takes one line for the operator, from any thread. */
    void (*note)(const char *format, ...) __attribute__((format(printf, 1, 2)));
};

/* One worker's fetches. */
struct fetch_worker {
    struct fetch_shared *shared;
    struct worker *worker;
    struct http_counters *counters;
    struct origins *origins;
    struct cluster_hooks *cluster; /* or NULL */
    LIST_HEAD(, origin_fetch) fetches;
    struct timer check;
    uint64_t quiet_until_ms; /* limits the rate of failure messages */
};

/* Call fetch_worker_close afterwards, also after a failure. */
int fetch_worker_open(struct fetch_worker *fetch_worker, struct fetch_shared *shared,
                      struct worker *worker, struct http_counters *counters);

/* Cancels the fetches that still wait for an origin. Complete responses are still stored. */
void fetch_worker_cancel(struct fetch_worker *fetch_worker);
void fetch_worker_close(struct fetch_worker *fetch_worker);

/* Call it once, when the worker has lost the cache. Fetches go on, but store nothing. */
void fetch_worker_release_cache(struct fetch_worker *fetch_worker);

/* Feeds a request's body to the fetch that its client started. */
struct uploader {
    struct origin_fetch *fetch; /* NULL once the fetch accepts no more */
    void (*want)(struct uploader *uploader);
    void (*done)(struct uploader *uploader); /* `fetch` has become NULL */
};

/* Returns how much it has taken. */
size_t uploader_send(struct uploader *uploader, struct string_view data, bool is_last);
void uploader_stop(struct uploader *uploader);

enum origin_fetch_result { FETCH_LEADS, FETCH_JOINED, FETCH_LOOK_AGAIN, FETCH_REFUSED };

/* Starts a fetch that others may join, or joins one. `terms->reader` is then on its fanout. */
enum origin_fetch_result origin_fetch_share(struct fetch_worker *fetch_worker,
                                            const struct fetch_spec *spec,
                                            const struct join_terms *terms);

/* Starts a fetch that nobody can join. `uploader` is NULL unless the request has a body. */
enum origin_fetch_result origin_fetch_alone(struct fetch_worker *fetch_worker,
                                            const struct fetch_spec *spec,
                                            struct fanout_reader *reader,
                                            struct uploader *uploader);
