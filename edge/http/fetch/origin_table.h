/* The health and load of every origin, and the choice among a site's origins. Safe from any thread.
 *
 * Health is passive: an origin is down from a request that it fails to answer until one that it
 * answers. After origin_retry, one request at a time probes it. Origins are known by their URL and
 * are never removed, so their health and counters survive a reload of the settings. */
#pragma once

#include <pthread.h>

#include "edge/config/settings.h"
#include "edge/net/histogram.h"

enum { ORIGIN_BUCKETS = 1024 };

struct origin_status {
    bool is_up;
    uint64_t requests; /* each attempt counts */
    uint64_t failures;
    uint64_t received_bytes;       /* of bodies, counted when a request ends */
    size_t active;                 /* requests and tunnels under way */
    struct histogram answer_times; /* from its being chosen until the head of its response */
};

struct origin {
    /* Under the table's lock. */
    struct origin *next;
    struct origin_status status;
    uint64_t last_turn; /* when it was last chosen, in the table's `turns` */
    uint64_t answered_ns;
    uint64_t failed_ns;
    bool was_slow_to_fail; /* the last time */
    bool is_being_probed;
    bool is_awaited;        /* a queued request may want it */
    size_t memory_bytes;    /* that its requests are charged */
    size_t waiting_clients; /* of the sites that list it first */

    /* These never change. */
    size_t number;
    char url[];
};

struct origin_table {
    pthread_mutex_t lock; /* guards all; taken before a loop's own lock */
    struct origin *buckets[ORIGIN_BUCKETS];
    size_t count;
    size_t active;
    size_t waiting_clients;
    uint64_t turns;
    TAILQ_HEAD(, origin_slot) queue;
};

/* `table` must be zeroed. */
void origin_table_init(struct origin_table *table);
void origin_table_close(struct origin_table *table);

/* Calls `report`, with no lock held, once for each distinct origin or backup in `settings`. The URL
 * is valid until the server ends. Returns false when out of memory. */
bool origin_table_report(struct origin_table *table, const struct settings *settings,
                         void (*report)(void *context, const char *url,
                                        const struct origin_status *status),
                         void *context);

enum site_health {
    SITE_UP,    /* an origin is up, or the only one fails so quickly that trying it costs nothing */
    SITE_DOWN,  /* all its origins are down */
    SITE_PROBE, /* all are down, and one is due for a probe that no client should wait for */
};

enum site_health origin_table_site_health(struct origin_table *table, const struct site *site);

/* Clients that wait for a hung origin hold their connections, even if they all share one fetch. So
 * they are counted, and a site may have only its share. Returns false if it has that already.
 * Otherwise `*counted`, which may become NULL, is for origin_table_end_wait. */
bool origin_table_begin_wait(struct origin_table *table, const struct site *site,
                             struct origin **counted);
void origin_table_end_wait(struct origin_table *table, struct origin **counted);

/* One request's use of an origin. All calls on it belong to one loop. */
struct origin_slot {
    /* The caller sets these, and the rest starts as zeroes. */
    struct origin_table *table;
    const struct site *site;
    struct loop *loop;
    struct task wake; /* posted when a queued request should call origin_slot_acquire again */
    size_t memory_bytes;

    /* Set from SLOT_ACQUIRED until the release. While it is queued, it is under the table's lock.
     */
    struct origin *origin;

    uint64_t tried; /* a bit for each of the site's origins, and then its backups */
    uint64_t acquired_ns;
    bool is_probe;
    bool has_timed_out;
    bool was_queued;
    bool is_queued;
    TAILQ_ENTRY(origin_slot) entry;
};

enum slot_result {
    SLOT_ACQUIRED,
    SLOT_QUEUED,  /* its origins have origin_connections requests each */
    SLOT_REFUSED, /* they have their default share of the server, or none is left to try */
};

/* Chooses, in turn, an origin that this request has not tried: one that is up, else a backup that
 * is up, else one that is down. */
enum slot_result origin_slot_acquire(struct origin_slot *slot);

/* Whether there is another origin to try: any, or only one that is up and has room. */
bool origin_slot_has_next(struct origin_slot *slot, bool must_be_ready);

/* The head of a response has come, and the request is now charged `memory_bytes`. */
void origin_slot_record_answer(struct origin_slot *slot, size_t memory_bytes);

enum origin_failure { FAILED_TO_CONNECT, FAILED_TO_ANSWER, FAILED_IN_RESPONSE };

void origin_slot_record_failure(struct origin_slot *slot, enum origin_failure failure,
                                bool has_timed_out);

/* Gives up the origin, or the place in the queue, if it has either. */
void origin_slot_release(struct origin_slot *slot, uint64_t received_bytes);
