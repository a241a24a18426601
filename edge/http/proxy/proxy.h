/* The caching HTTP proxy. docs/reference/http.md tells what clients and origins may expect.
 *
 * A protocol (protocol/) hands each request to a transaction. That looks up a stored response
 * (store/), decides whether it may be used (rules/), starts or joins an origin fetch if not
 * (fetch/), and delivers the body. */
#pragma once

#include "edge/http/proxy/http_worker.h"

struct proxy {
    struct fetch_shared shared;
    struct access_log access_log;
    struct site_metrics *site_metrics;
    struct latest_settings latest_settings;
    size_t http_worker_count;
    struct http_worker *http_workers[MAX_THREADS + 1]; /* by worker */
};

/* Needs no cache yet, so that a log that cannot be opened is found first. */
int proxy_new(const struct settings *settings, void (*note)(const char *format, ...),
              struct proxy **proxy);
int proxy_use_cache(struct proxy *proxy, weir *cache);

/* Requests that begin after this returns use `settings`. This belongs to the thread that made the
 * proxy, as does proxy_free. */
void proxy_reconfigure(struct proxy *proxy, const struct settings *settings);

/* NULL is allowed. */
void proxy_free(struct proxy *proxy);

/* As struct services describes them. */
int proxy_begin(struct proxy *proxy, struct worker *worker);
void proxy_accept(struct proxy *proxy, struct worker *worker, struct connection *connection);
bool proxy_release_cache(struct proxy *proxy, struct worker *worker);
void proxy_cancel(struct proxy *proxy, struct worker *worker);
void proxy_end(struct proxy *proxy, struct worker *worker);

/* Over all workers; from any thread. */
uint64_t proxy_count(const struct proxy *proxy, enum http_counter counter);
