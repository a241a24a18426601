/* One request to an origin, from its start until what it brought is in the cache. It runs on the
 * worker that started it, and outlives the client that asked while others need it. */
#pragma once

#include "edge/http/fetch/fetch_spec.h"
#include "edge/http/fetch/http_counters.h"
#include "edge/http/fetch/inflight_table.h"
#include "edge/http/fetch/origin.h"
#include "edge/http/store/store_writer.h"
#include "edge/workers/worker.h"

/* What all workers' flights share. */
struct airspace {
    const struct settings *settings;
    struct trust *trust;
    struct shelf shelf;
    struct board board;
    _Atomic size_t flight_count; /* relaxed */

    /* Takes one line for the operator, from any thread. */
    void (*note)(const char *format, ...) __attribute__((format(printf, 1, 2)));
};

/* One worker's flights. */
struct fetcher {
    struct airspace *airspace;
    struct worker *worker;
    struct traffic *traffic;
    struct origins *origins;
    LIST_HEAD(, flight) flights;
    struct timer check;
    uint64_t quiet_until_ms; /* no failure is told of before then */
};

/* Call fetcher_close afterwards, also after a failure. */
int fetcher_open(struct fetcher *fetcher, struct airspace *airspace, struct worker *worker,
                 struct traffic *traffic);

/* Ends what still waits for an origin. What has come whole is stored as the worker settles. */
void fetcher_cancel(struct fetcher *fetcher);
void fetcher_close(struct fetcher *fetcher);

/* Feeds a request's body to the flight that its client leads. */
struct uploader {
    struct flight *flight; /* NULL once that takes no more */
    void (*want)(struct uploader *uploader);
    void (*done)(struct uploader *uploader); /* `flight` has become NULL */
};

/* Returns how much it has taken. */
size_t uploader_send(struct uploader *uploader, struct view data, bool is_last);
void uploader_stop(struct uploader *uploader);

enum flight_result { FLIGHT_LEADS, FLIGHT_JOINED, FLIGHT_LOOK_AGAIN, FLIGHT_REFUSED };

/* Starts a flight that others may join, or joins one. The terms' reader then has its relay. */
enum flight_result flight_share(struct fetcher *fetcher, const struct plan *plan,
                                const struct boarding_terms *terms);

/* Starts one for this reader alone. `uploader` is NULL unless the request has a body. */
enum flight_result flight_alone(struct fetcher *fetcher, const struct plan *plan,
                                struct relay_reader *reader, struct uploader *uploader);
