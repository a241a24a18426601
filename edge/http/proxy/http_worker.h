/* What one worker holds for HTTP, and how it accounts for a response. */
#pragma once

#include "edge/config/latest_settings.h"
#include "edge/http/fetch/origin_fetch.h"
#include "edge/http/protocol/access_log.h"
#include "edge/http/protocol/stream.h"
#include "edge/http/proxy/compression.h"
#include "edge/http/proxy/site_metrics.h"
#include "edge/http/store/prefix_saver.h"

#define TEXT_BUSY "the server is too busy"

enum { RECENT_SITES = 256 };

/* For the log and the counters alone. */
enum { STATUS_CLIENT_GONE = 499 };

struct http_worker {
    struct responder responder;
    struct worker *worker;
    struct fetch_worker fetch_worker;
    struct compressor compressor;
    struct log_buffer *log_buffer;
    struct latest_settings *latest_settings;
    const struct settings *settings; /* a reference to the configuration of its latest request */

    /* Started for the first purge, so that a purge's sync holds up no store. */
    struct blocking_worker *purge_worker;
    bool has_stopped_storing;         /* since the worker has lost the cache */
    struct prefix_saver prefix_saver; /* runs on the first worker only */
    struct http_counters counters;
    struct site_metrics *site_metrics;

    /* Saves looking a site's counters up by name for each response. The index is the site's number.
     */
    struct recent_site {
        const char *name; /* only compared as a pointer, within one configuration */
        uint64_t settings_serial;
        struct site_counters *counters;
    } recent_sites[RECENT_SITES];
};

/* The configuration for a request that begins now. Hold it to use it beyond the current callback.
 */
static inline const struct settings *http_worker_settings(struct http_worker *http_worker)
{
    return latest_settings_follow(http_worker->latest_settings, &http_worker->settings);
}

/* How a request ended. */
struct outcome {
    const struct site *site; /* or NULL */
    enum http_counter result;
    unsigned status;
    uint64_t body_bytes;
    const struct origin_trace *trace; /* or NULL */
};

/* Counts a response and logs it. */
void http_worker_record(struct http_worker *http_worker, const struct address *peer,
                        const struct request *request, const struct outcome *outcome);

/* A response of one line of text that the server makes itself. */
struct own_reply {
    const struct site *site; /* whose response_header applies, or NULL */
    enum http_counter result;
    unsigned status;
    const char *cache_status; /* what follows "weir; " */
    const char *text;
    const char *fields; /* further ones, or NULL */
};

/* Only sends the reply. Returns the size of its body. */
size_t own_reply_send(const struct own_reply *reply, struct http_stream *stream,
                      const struct request *request);

/* Sends the reply, counts it and logs it. */
void http_worker_send(struct http_worker *http_worker, struct http_stream *stream,
                      const struct request *request, const struct own_reply *reply);

/* As http_worker_send, for a request that no site's rules apply to. */
void http_worker_reply(struct http_worker *http_worker, struct http_stream *stream,
                       const struct request *request, unsigned status, const char *cache_status,
                       const char *text);

void http_worker_reply_busy(struct http_worker *http_worker, struct http_stream *stream,
                            const struct request *request);

/* Adds a job to the `purge_worker`. Returns false if that cannot be started. */
bool http_worker_add_purge(struct http_worker *http_worker, struct blocking_job *job);
