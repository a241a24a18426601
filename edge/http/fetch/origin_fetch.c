#include "edge/http/fetch/origin_fetch.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/fetch/cache_fill.h"
#include "edge/http/fetch/invalidation.h"
#include "edge/net/memory_quota.h"

enum { CHECK_MS = 250, QUIET_MS = 1000 };

struct origin_fetch {
    struct fetch_worker *fetch_worker;
    LIST_ENTRY(origin_fetch) entry;
    struct fetch_spec spec;
    struct client client;
    struct entry known;
    struct inflight_entry inflight_entry;
    struct task wake_producer;
    int64_t requested_ms;
    struct origin_trace trace;
    bool is_background;
    bool is_listed;

    /* The fetch is freed when none of these three is left. */
    struct origin_request *request;
    bool is_invalidating;
    bool is_storing;

    struct uploader *uploader;
    bool is_uploading;
    bool must_invalidate_again; /* the origin reported success before it had the whole body */
    bool has_head;
    bool is_answered; /* the response has ended, well or not; the upload may go on */
    bool is_paused;
    uint64_t received_bytes;
    uint64_t stop_bytes; /* where a run of slices that has no client left ends; otherwise 0 */

    struct cacheability cacheability;
    struct invalidation invalidation;
    struct cache_fill fill;
    struct replica_mark replica;
    size_t size;
    char texts[]; /* the client's request */
};

static const struct name *url_of(const struct origin_fetch *fetch)
{
    return &fetch->client.cache_key.url;
}

static bool has_cache(const struct origin_fetch *fetch)
{
    return !fetch->fetch_worker->worker->has_lost_cache;
}

/* A node that has lost its own cache can still tell the other nodes. */
static bool can_invalidate(const struct origin_fetch *fetch)
{
    return has_cache(fetch) || fetch->fetch_worker->cluster;
}

static void discard(struct origin_fetch *fetch)
{
    atomic_fetch_sub_explicit(&fetch->fetch_worker->shared->origin_fetch_count, 1,
                              memory_order_relaxed);
    LIST_REMOVE(fetch, entry);
    if (fetch->inflight_entry.fanout)
        fanout_release(fetch->inflight_entry.fanout);
    entry_release(&fetch->known);
    settings_release(fetch->client.site->settings);
    memory_quota_return(fetch->size);
    free(fetch);
}

static void on_invalidated_again(struct invalidation *invalidation);

static void start_invalidation(struct origin_fetch *fetch, void (*done)(struct invalidation *))
{
    fetch->is_invalidating = true;
    fetch->invalidation = (struct invalidation){.worker = fetch->fetch_worker->worker,
                                                .store = &fetch->fetch_worker->shared->store,
                                                .cluster = fetch->fetch_worker->cluster,
                                                .spec = &fetch->spec,
                                                .cacheability = &fetch->cacheability,
                                                .done = done};
    invalidation_start(&fetch->invalidation);
}

static void finish_if_done(struct origin_fetch *fetch)
{
    struct uploader *uploader = fetch->uploader;

    if (!fetch->is_answered || fetch->is_invalidating)
        return;

    /* A GET during the upload may have stored the old version again. */
    if (!fetch->request && fetch->must_invalidate_again && can_invalidate(fetch)) {
        fetch->must_invalidate_again = false;
        start_invalidation(fetch, on_invalidated_again);
        return;
    }
    if (!fetch->request && uploader) {
        uploader_stop(uploader);
        uploader->done(uploader);
    }

    /* A client that asks again at once must find the response, either in flight or stored. */
    if (!fetch->is_storing || (fetch->is_listed && fetch->cacheability.head.is_shared))
        fanout_conclude(fetch->inflight_entry.fanout);
    if (fetch->is_storing || fetch->request)
        return;

    inflight_leave(&fetch->fetch_worker->shared->inflight, url_of(fetch), &fetch->inflight_entry);
    discard(fetch);
}

static void on_invalidated_again(struct invalidation *invalidation)
{
    struct origin_fetch *fetch = CONTAINER_OF(invalidation, struct origin_fetch, invalidation);

    fetch->is_invalidating = false;
    finish_if_done(fetch);
}

static void end_response(struct origin_fetch *fetch, unsigned failure)
{
    fanout_set_trace(fetch->inflight_entry.fanout, &fetch->trace);
    if (!fetch->is_answered)
        fanout_end(fetch->inflight_entry.fanout, failure);
    fetch->is_answered = true;
    finish_if_done(fetch);
}

/* The origin's part is over. */
static void end_request(struct origin_fetch *fetch, unsigned failure)
{
    fetch->request = NULL;
    end_response(fetch, failure);
}

/* ---- Pausing and cancelling ---- */

static bool is_storing_slices(const struct origin_fetch *fetch)
{
    return fetch->is_storing && fetch->cacheability.head.entry.facts.kind == ENTRY_SLICED;
}

/* A player that seeks leaves a run behind. Only the slice that has begun is finished. */
static void choose_stop(struct origin_fetch *fetch)
{
    if (!is_storing_slices(fetch) || fetch->is_background ||
        fanout_has_clients(fetch->inflight_entry.fanout))
        fetch->stop_bytes = 0;
    else if (!fetch->stop_bytes)
        fetch->stop_bytes = align_up(MAX(fetch->received_bytes, 1), SLICE_BYTES);
}

static bool must_pause(struct origin_fetch *fetch)
{
    return fanout_is_full(fetch->inflight_entry.fanout) ||
           (fetch->stop_bytes && fetch->received_bytes >= fetch->stop_bytes);
}

/* The answer to an unsafe method tells what to invalidate. That to a GET may be stored, unless the
 * URL's last response could not be. */
static bool is_worth_awaiting(const struct origin_fetch *fetch)
{
    const struct request *request = &fetch->client.request;
    const struct fetch_worker *fetch_worker = fetch->fetch_worker;

    if (!request_is(request, "GET"))
        return !fetch->is_uploading && !request_is(request, "HEAD") &&
               !request_is(request, "OPTIONS");
    return fetch->client.may_store &&
           (fetch->is_background ||
            (!memory_quota_is_short() &&
             inflight_hint(&fetch_worker->shared->inflight, url_of(fetch),
                           loop_now_ms(fetch_worker->worker->loop)) != HINT_UNSHARED));
}

/* Whether the fetch is still useful when no client waits for it. */
static bool is_worth_finishing(const struct origin_fetch *fetch)
{
    uint64_t size = fetch->cacheability.head.size;

    if (fetch->is_answered)
        return fetch->uploader || !fetch->is_uploading;
    if (!fetch->has_head)
        return is_worth_awaiting(fetch);
    if (is_storing_slices(fetch))
        return !fetch->stop_bytes || fetch->fill.slices_done * SLICE_BYTES < fetch->stop_bytes;
    if (!fetch->is_storing && !fetch->is_invalidating)
        return false;
    return fetch->is_background ||
           (size == UNKNOWN_LENGTH ? fetch->received_bytes : size - fetch->received_bytes) <=
               FANOUT_WINDOW_BYTES;
}

static bool is_unwanted(struct origin_fetch *fetch)
{
    if (is_worth_finishing(fetch) || fanout_has_clients(fetch->inflight_entry.fanout))
        return false;

    /* Another client may have joined just before the fetch was unlisted. */
    inflight_leave(&fetch->fetch_worker->shared->inflight, url_of(fetch), &fetch->inflight_entry);
    fetch->is_listed = false;
    return !fanout_has_clients(fetch->inflight_entry.fanout);
}

static void pause_or_cancel(struct task *task)
{
    struct origin_fetch *fetch = CONTAINER_OF(task, struct origin_fetch, wake_producer);

    choose_stop(fetch);
    if (fetch->request && is_unwanted(fetch)) {
        origin_cancel(fetch->request);
        end_request(fetch, 502);
    } else if (fetch->request && fetch->is_paused && !must_pause(fetch)) {
        fetch->is_paused = false;
        origin_resume(fetch->request);
    }
}

/* Stalled readers and memory pressure change with time alone, so they have to be polled. */
static void check_fetches(struct timer *timer)
{
    struct fetch_worker *fetch_worker = CONTAINER_OF(timer, struct fetch_worker, check);

    for (struct origin_fetch *fetch = LIST_FIRST(&fetch_worker->fetches), *next; fetch;
         fetch = next) {
        next = LIST_NEXT(fetch, entry);
        pause_or_cancel(&fetch->wake_producer);
    }
    loop_set_timer(fetch_worker->worker->loop, timer, CHECK_MS);
}

/* ---- The response ---- */

static void on_stored(struct cache_fill *fill, int result)
{
    struct origin_fetch *fetch = CONTAINER_OF(fill, struct origin_fetch, fill);

    http_count(fetch->fetch_worker->counters, HTTP_COUNT_STORED, fill->slices_done);
    if (result != -ECANCELED)
        http_count(fetch->fetch_worker->counters,
                   result < 0 ? HTTP_COUNT_STORE_FAILURES : HTTP_COUNT_STORED, 1);
    fetch->is_storing = false;
    finish_if_done(fetch);
}

static bool start_fill(struct origin_fetch *fetch)
{
    struct cluster_hooks *cluster = fetch->fetch_worker->cluster;
    struct fanout *fanout = fetch->inflight_entry.fanout;

    if (cluster)
        return cluster->start_fill(cluster, &fetch->fill, fanout, &fetch->cacheability,
                                   &fetch->known, fetch->replica);
    return cache_fill_start(&fetch->fill, fanout, &fetch->cacheability);
}

static void publish(struct origin_fetch *fetch)
{
    struct fetch_worker *fetch_worker = fetch->fetch_worker;

    fetch->fill = (struct cache_fill){.store = &fetch_worker->shared->store,
                                      .loop = fetch_worker->worker->loop,
                                      .blocking_worker = fetch_worker->worker->blocking_worker,
                                      .cache_key = fetch->client.cache_key,
                                      .done = on_stored};
    fetch->cacheability.head.is_stored &= has_cache(fetch);
    fetch->is_storing = has_cache(fetch) && start_fill(fetch);
    fanout_publish(fetch->inflight_entry.fanout, &fetch->cacheability.head);
}

static void on_invalidated(struct invalidation *invalidation)
{
    struct origin_fetch *fetch = CONTAINER_OF(invalidation, struct origin_fetch, invalidation);

    fetch->is_invalidating = false;
    publish(fetch);
    finish_if_done(fetch);
}

static void on_head(void *context, unsigned status, struct string_view fields, uint64_t length,
                    bool is_framed)
{
    struct origin_fetch *fetch = context;
    struct fetch_shared *shared = fetch->fetch_worker->shared;
    struct worker *worker = fetch->fetch_worker->worker;
    struct cacheability *cacheability = &fetch->cacheability;
    struct origin_answer answer = {
        {&fetch->client.request, status, fields, fetch->requested_ms, loop_wall_ms(worker->loop)},
        length,
        is_framed,
        fetch->inflight_entry.started,
    };

    fetch->has_head = true;
    fanout_set_trace(fetch->inflight_entry.fanout, &fetch->trace);
    cacheability_decide(cacheability, &fetch->spec, &answer, &shared->store);
    if (cacheability->has_hint)
        inflight_set_hint(&shared->inflight, url_of(fetch), cacheability->hint,
                          loop_now_ms(worker->loop));

    /* The client gets the response only after the obsolete entries are gone. */
    fetch->must_invalidate_again =
        cacheability->invalidates && !origin_has_sent_all(fetch->request);
    if (can_invalidate(fetch) && (cacheability->invalidates || cacheability->obsoletes_known))
        start_invalidation(fetch, on_invalidated);
    else
        publish(fetch);
}

static void on_interim(void *context, unsigned status, struct string_view fields)
{
    struct origin_fetch *fetch = context;
    struct fanout_reader *leader = fanout_leader(fetch->inflight_entry.fanout);

    if (leader && leader->interim && fetch->spec.kind != FETCH_RESUME)
        leader->interim(leader, status, fields);
}

static void on_upgraded(void *context, struct string_view fields)
{
    struct origin_fetch *fetch = context;
    struct fanout_reader *leader = fanout_leader(fetch->inflight_entry.fanout);

    fanout_set_trace(fetch->inflight_entry.fanout, &fetch->trace);
    if (leader && leader->upgraded && leader->upgraded(leader, fetch->request, fields))
        end_request(fetch, 0);
}

static enum body_result on_body(void *context, struct string_view data)
{
    struct origin_fetch *fetch = context;
    struct fanout *fanout = fetch->inflight_entry.fanout;

    fetch->is_paused = must_pause(fetch);
    if (fetch->is_paused)
        return BODY_PAUSED;

    http_count(fetch->fetch_worker->counters, HTTP_COUNT_ORIGIN_BYTES, data.size);
    fetch->received_bytes += data.size;
    return fanout_append(fanout, data, fetch->cacheability.head.size) ? BODY_TAKEN : BODY_REFUSED;
}

static void on_want_upload(void *context)
{
    struct origin_fetch *fetch = context;

    if (fetch->uploader)
        fetch->uploader->want(fetch->uploader);
}

static void on_answered(void *context)
{
    end_response(context, 0);
}

static void on_failed(void *context, const char *origin, const char *cause)
{
    struct fetch_worker *fetch_worker = ((struct origin_fetch *)context)->fetch_worker;
    uint64_t now_ms = loop_now_ms(fetch_worker->worker->loop);

    http_count(fetch_worker->counters, HTTP_COUNT_ORIGIN_FAILURES, 1);
    if (now_ms >= fetch_worker->quiet_until_ms) {
        fetch_worker->quiet_until_ms = now_ms + QUIET_MS;
        fetch_worker->shared->note("origin %s failed: %s", origin, cause);
    }
}

static void on_end(void *context, unsigned failure)
{
    struct origin_fetch *fetch = context;
    bool has_length =
        fetch->cacheability.head.size != UNKNOWN_LENGTH &&
        (fetch->spec.kind != FETCH_VERBATIM || !request_is(&fetch->client.request, "HEAD"));

    if (!failure && has_length && fetch->received_bytes != fetch->cacheability.head.size) {
        failure = 502;
        on_failed(fetch, fetch->trace.origin, "its body is not as long as it said");
    }
    end_request(fetch, failure);
}

/* ---- Starting ---- */

static struct origin_fetch *make_fetch(struct fetch_worker *fetch_worker,
                                       const struct fetch_spec *spec)
{
    struct fetch_shared *shared = fetch_worker->shared;
    size_t size = sizeof(struct origin_fetch) + request_size(&spec->client->request);
    struct origin_fetch *fetch = malloc(size);

    if (!fetch)
        return NULL;

    *fetch = (struct origin_fetch){.fetch_worker = fetch_worker,
                                   .spec = *spec,
                                   .client = *spec->client,
                                   .known = entry_copy(spec->known),
                                   .wake_producer.run = pause_or_cancel,
                                   .requested_ms = loop_wall_ms(fetch_worker->worker->loop),
                                   .size = size};
    request_copy(&fetch->client.request, &spec->client->request, fetch->texts);
    (void)settings_hold(fetch->client.site->settings);
    fetch->spec.client = &fetch->client;
    fetch->spec.known = &fetch->known;
    if (spec->kind != FETCH_VERBATIM)
        fetch->client.request.method = VIEW("GET");

    if (fetch_worker->cluster)
        fetch->replica = fetch_worker->cluster->mark(fetch_worker->cluster, url_of(fetch));
    fetch->inflight_entry.started = purge_epochs_now(&shared->store.purge_epochs);
    fetch->inflight_entry.fanout = fanout_new(fetch_worker->worker->loop, &fetch->wake_producer);
    atomic_fetch_add_explicit(&shared->origin_fetch_count, 1, memory_order_relaxed);
    LIST_INSERT_HEAD(&fetch_worker->fetches, fetch, entry);
    memory_quota_take(size);
    if (fetch->inflight_entry.fanout)
        return fetch;

    discard(fetch);
    return NULL;
}

/* Refusing the rest of a response that has begun would cut it off. */
static bool has_room_for(const struct origin_fetch *fetch)
{
    const struct fetch_shared *shared = fetch->fetch_worker->shared;

    return shared->origin_fetch_count <= shared->settings->max_connections &&
           (fetch->spec.kind == FETCH_RESUME || !memory_quota_is_scarce());
}

/* A failure to start reaches the readers through the fanout. */
static void send_to_origin(struct origin_fetch *fetch)
{
    static const struct origin_callbacks callbacks = {
        on_interim, on_head, on_upgraded, on_body, on_want_upload, on_answered, on_failed, on_end};
    const struct request *request = &fetch->client.request;
    struct fetch_worker *fetch_worker = fetch->fetch_worker;
    struct buffer fields = {0};

    fetch_spec_write_fields(&fetch->spec, &fields);

    /* Some origins insist on a Content-Length with these methods, even of 0. */
    struct origin_request_spec spec = {.site = fetch->client.site,
                                       .trace = &fetch->trace,
                                       .method = request->method,
                                       .target = request->target,
                                       .fields = view_of_buffer(&fields),
                                       .is_websocket = request_is_websocket(request),
                                       .body_bytes = request->body_bytes};
    spec.has_body = request->body_bytes || request_is(request, "POST") ||
                    request_is(request, "PUT") || request_is(request, "PATCH");
    if (!fields.has_failed && has_room_for(fetch))
        fetch->request = origin_start(fetch_worker->origins, &spec, &callbacks, fetch);
    buffer_free(&fields);

    if (fetch->request)
        http_count(fetch_worker->counters, HTTP_COUNT_ORIGIN_REQUESTS, 1);
    else
        end_request(fetch, 503);
}

enum origin_fetch_result origin_fetch_share(struct fetch_worker *fetch_worker,
                                            const struct fetch_spec *spec,
                                            const struct join_terms *terms)
{
    struct origin_fetch *fetch = make_fetch(fetch_worker, spec);
    if (!fetch)
        return FETCH_REFUSED;

    struct inflight_entry *inflight_entry = &fetch->inflight_entry;
    key_locate(&inflight_entry->key, spec->kind == FETCH_WHOLE ? KEY_ENTRY : KEY_SLICE,
               &spec->client->cache_key, spec->slice);
    inflight_entry->cache_key = &fetch->client.cache_key;
    inflight_entry->offset = spec->slice * SLICE_BYTES;
    inflight_entry->id = spec->kind == FETCH_RESUME ? spec->known->facts.id : 0;

    enum join_result join_result =
        inflight_join(&fetch_worker->shared->inflight, url_of(fetch), inflight_entry, terms);
    if (join_result != INFLIGHT_LEAD) {
        discard(fetch);
        return join_result == INFLIGHT_JOINED ? FETCH_JOINED : FETCH_LOOK_AGAIN;
    }

    fetch->is_listed = true;
    fetch->is_background = !terms->reader;
    if (terms->reader)
        fanout_join_leader(inflight_entry->fanout, terms->reader);
    send_to_origin(fetch);
    return FETCH_LEADS;
}

enum origin_fetch_result origin_fetch_alone(struct fetch_worker *fetch_worker,
                                            const struct fetch_spec *spec,
                                            struct fanout_reader *reader, struct uploader *uploader)
{
    struct origin_fetch *fetch = make_fetch(fetch_worker, spec);
    if (!fetch)
        return FETCH_REFUSED;

    fanout_join_leader(fetch->inflight_entry.fanout, reader);
    fetch->uploader = uploader;
    fetch->is_uploading = uploader != NULL;
    if (uploader)
        uploader->fetch = fetch;
    send_to_origin(fetch);
    return FETCH_LEADS;
}

size_t uploader_send(struct uploader *uploader, struct string_view data, bool is_last)
{
    struct origin_fetch *fetch = uploader->fetch;
    size_t taken =
        fetch && fetch->request ? origin_upload(fetch->request, data, is_last) : data.size;

    if (fetch && is_last && taken == data.size)
        fetch->is_uploading = false;
    return taken;
}

void uploader_stop(struct uploader *uploader)
{
    if (uploader->fetch)
        uploader->fetch->uploader = NULL;
    uploader->fetch = NULL;
}

/* ---- A worker's fetches ---- */

int fetch_worker_open(struct fetch_worker *fetch_worker, struct fetch_shared *shared,
                      struct worker *worker, struct http_counters *counters)
{
    *fetch_worker = (struct fetch_worker){shared, worker, counters, .check.run = check_fetches};
    loop_set_timer(worker->loop, &fetch_worker->check, CHECK_MS);
    return origins_new(worker->loop, &shared->origins, &fetch_worker->origins);
}

void fetch_worker_release_cache(struct fetch_worker *fetch_worker)
{
    for (struct origin_fetch *fetch = LIST_FIRST(&fetch_worker->fetches); fetch;
         fetch = LIST_NEXT(fetch, entry)) {
        const struct request *request = &fetch->client.request;

        /* A cluster's fill sees for itself that the cache is gone. */
        if (fetch->is_storing && !fetch_worker->cluster)
            cache_fill_cancel(&fetch->fill);

        /* Its answer will come too late to invalidate anything, so assume that it succeeds. This
         * blocks the loop briefly, and the cache itself reports a failure. */
        if (!request_is_safe(request) && (!fetch->has_head || fetch->must_invalidate_again))
            (void)store_purge_url(&fetch_worker->shared->store, fetch->client.site->settings,
                                  request->authority, request->target);
    }
}

void fetch_worker_cancel(struct fetch_worker *fetch_worker)
{
    for (struct origin_fetch *fetch = LIST_FIRST(&fetch_worker->fetches), *next; fetch;
         fetch = next) {
        next = LIST_NEXT(fetch, entry);
        if (fetch->request) {
            origin_cancel(fetch->request);
            end_request(fetch, 503);
        }
    }
}

void fetch_worker_close(struct fetch_worker *fetch_worker)
{
    loop_clear_timer(&fetch_worker->check);
    origins_free(fetch_worker->origins);
}
