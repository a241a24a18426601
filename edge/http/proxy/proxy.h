/* The caching HTTP proxy. docs/reference/http.md tells what clients and origins may expect.
 *
 * A protocol (http/) hands each request to an exchange. That finds an entry (store/), judges it
 * (rules/), if need be starts or joins a flight to the origin (fetch/), and delivers the body. */
#pragma once

#include "edge/http/proxy/http_worker.h"

struct proxy {
    struct fetch_shared shared;
    struct access_log access_log;
    size_t http_worker_count;
    struct http_worker *http_workers[MAX_THREADS + 1]; /* by worker */
};

/* Needs no cache yet, so that a log that cannot be opened is found first. */
int proxy_new(const struct settings *settings, void (*note)(const char *format, ...),
              struct proxy **proxy);
int proxy_use_cache(struct proxy *proxy, weir *cache);

/* NULL is allowed. */
void proxy_free(struct proxy *proxy);

/* As struct services describes them. */
int proxy_begin(struct proxy *proxy, struct worker *worker);
void proxy_accept(struct proxy *proxy, struct worker *worker, struct connection *connection);
void proxy_cancel(struct proxy *proxy, struct worker *worker);
void proxy_end(struct proxy *proxy, struct worker *worker);

/* Over all workers; from any thread. */
uint64_t proxy_count(const struct proxy *proxy, enum http_counter counter);
