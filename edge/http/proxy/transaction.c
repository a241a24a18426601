#include "edge/http/proxy/transaction.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/proxy/compressed_delivery.h"
#include "edge/http/proxy/reply.h"
#include "edge/http/proxy/retry_state.h"
#include "edge/http/rules/rewrite.h"
#include "edge/http/rules/validators.h"
#include "edge/http/store/lookup.h"
#include "edge/http/tunnel/tunnel.h"
#include "edge/net/memory_quota.h"

struct transaction {
    struct http_worker *http_worker;
    struct http_stream *stream; /* NULL once the client is gone */
    enum { FINDING, AWAITING_HEAD, DELIVERING, FINISHING_UPLOAD, TUNNELING } state;
    struct client client;
    enum request_source source;
    struct retry_state retry;

    uint64_t completions;
    struct http_lookup lookup;
    struct replica_lookup replica_lookup;
    bool has_asked_replica;
    bool has_acknowledged;
    struct entry entry; /* what is sent; before that, a stale one if there is any */
    enum fetch_spec_kind spec;
    bool leads;
    bool is_uncached; /* the origin's response is not stored */
    struct uploader uploader;
    struct origin *awaited_origin; /* where it is counted as a waiting client, or NULL */
    struct tunnel tunnel;

    enum http_counter result;
    struct handling handling;
    struct reply reply;
    struct delivery delivery;
    struct buffer rewritten_fields; /* the request's, if cookies were dropped */
    size_t size;
    char texts[]; /* the client's request */
};

static void look_up(struct transaction *transaction);
static void forward(struct transaction *transaction);

static struct fetch_shared *shared_of(const struct transaction *transaction)
{
    return transaction->http_worker->fetch_worker.shared;
}

static int64_t now_ms(const struct transaction *transaction)
{
    return loop_wall_ms(transaction->http_worker->worker->loop);
}

static bool has_lost_cache(const struct transaction *transaction)
{
    return transaction->http_worker->worker->has_lost_cache;
}

static struct cluster_hooks *cluster_of(const struct transaction *transaction)
{
    return transaction->http_worker->fetch_worker.cluster;
}

/* ---- Answering a peer, which logs and counts the request ---- */

static bool is_for_peer(const struct transaction *transaction)
{
    return transaction->source == SOURCE_PEER || transaction->source == SOURCE_HEDGE;
}

/* Returns the field that tells a peer the result, or NULL for a client. */
static const char *result_field(const struct transaction *transaction, char to[EXTRA_FIELDS_BYTES])
{
    if (!is_for_peer(transaction))
        return NULL;

    (void)stpcpy(write_number(stpcpy(to, PEER_RESULT_FIELD ": "), transaction->result), "\r\n");
    return to;
}

/* Comes before a wait for an origin or for other nodes, which a peer must not take for a stall. */
static void acknowledge(struct transaction *transaction)
{
    if (is_for_peer(transaction) && !transaction->has_acknowledged)
        reply_send_interim(transaction->stream, STATUS_PROCESSING, (struct string_view){0});
    transaction->has_acknowledged = true;
}

/* ---- Ending ---- */

static void end_wait(struct transaction *transaction)
{
    origin_table_end_wait(&shared_of(transaction)->origins, &transaction->awaited_origin);
}

static void destroy(struct transaction *transaction)
{
    end_wait(transaction);
    tunnel_close(&transaction->tunnel);
    uploader_stop(&transaction->uploader);
    fanout_leave(&transaction->delivery.reader);
    entry_release(&transaction->entry);
    settings_release(transaction->client.site->settings);
    buffer_free(&transaction->rewritten_fields);
    memory_quota_return(transaction->size);
    free(transaction);
}

static void record(struct transaction *transaction, unsigned status, uint64_t body_bytes)
{
    const struct client *client = &transaction->client;
    struct outcome outcome = {client->site, transaction->result, status, body_bytes,
                              &transaction->delivery.reader.trace};

    /* Leaving brings the trace up to date. */
    fanout_leave(&transaction->delivery.reader);
    if (!is_for_peer(transaction))
        http_worker_record(transaction->http_worker, &client->peer, &client->request, &outcome);
}

static void conclude(struct transaction *transaction, bool is_whole)
{
    struct http_worker *http_worker = transaction->http_worker;

    if (transaction->stream)
        transaction->stream->callbacks->finish(transaction->stream, is_whole);
    if (!is_whole && !is_for_peer(transaction))
        http_count(&http_worker->counters, HTTP_COUNT_ABORTED, 1);
    record(transaction,
           transaction->delivery.has_begun ? transaction->reply.status : STATUS_CLIENT_GONE,
           transaction->delivery.sent_bytes);
    destroy(transaction);
}

static void refuse(struct transaction *transaction, unsigned status, const char *text)
{
    char cache_status[CACHE_STATUS_BYTES];
    char field[EXTRA_FIELDS_BYTES];

    transaction->handling.is_stored = false;
    (void)handling_describe(&transaction->handling, NULL, 0, cache_status);

    struct own_reply reply = {
        transaction->client.site,        transaction->result, status, cache_status, text,
        result_field(transaction, field)};
    record(transaction, status,
           own_reply_send(&reply, transaction->stream, &transaction->client.request));
    destroy(transaction);
}

static void report_failure(struct transaction *transaction, unsigned status)
{
    refuse(transaction, status,
           status == 504   ? "the origin did not answer in time"
           : status == 503 ? TEXT_BUSY
                           : "the origin could not be reached, or its response was faulty");
}

/* ---- Sending an entry ---- */

static void send_head(struct delivery *delivery)
{
    struct transaction *transaction = CONTAINER_OF(delivery, struct transaction, delivery);

    if (delivery->has_asked_origin && !transaction->handling.forwarded) {
        transaction->handling.forwarded = "partial";
        transaction->result = HTTP_COUNT_MISS;
    }

    /* A hedge that has been answered is a response like any other, and must not be cut off. */
    if (transaction->source == SOURCE_HEDGE)
        transaction->client.wishes.flags &= ~(unsigned)DIRECTIVE_ONLY_IF_CACHED;

    char field[EXTRA_FIELDS_BYTES];
    struct handling handling = transaction->handling;
    handling.fields = result_field(transaction, field);
    if (!reply_send_head(&transaction->reply, transaction->stream, &transaction->client.request,
                         transaction->client.site, &transaction->entry, &handling))
        delivery->is_cancelled = true;
}

static void on_delivered(struct delivery *delivery, unsigned outcome)
{
    struct transaction *transaction = CONTAINER_OF(delivery, struct transaction, delivery);

    /* The origin has answered early, and still takes the body. */
    if (outcome == DELIVERY_WHOLE && transaction->uploader.fetch) {
        transaction->state = FINISHING_UPLOAD;
        return;
    }
    if (delivery->has_begun || outcome == DELIVERY_CANCELLED) {
        conclude(transaction, outcome == DELIVERY_WHOLE);
        return;
    }

    /* The head was stored and the body was not, or not any more. */
    transaction->handling = (struct handling){.forwarded = "miss"};
    transaction->result = HTTP_COUNT_MISS;
    entry_release(&transaction->entry);
    if (outcome == DELIVERY_GONE)
        forward(transaction);
    else
        report_failure(transaction, outcome);
}

static void deliver(struct transaction *transaction, enum http_counter result, bool is_verbatim)
{
    const struct client *client = &transaction->client;
    struct reply *reply = &transaction->reply;

    end_wait(transaction);
    transaction->state = DELIVERING;
    transaction->result = result;
    *reply = reply_choose(&client->request, client->site, &transaction->entry, is_verbatim);
    if (reply->coding || transaction->entry.facts.kind != ENTRY_INLINE)
        acknowledge(transaction);
    if (reply->coding && reply->range.end)
        compressed_delivery_start(
            &transaction->delivery, &transaction->http_worker->compressor, reply,
            request_is(&client->request, "GET") && client->may_store && !transaction->is_uncached);
    else
        delivery_start(&transaction->delivery, reply->range);
}

/* ---- The origin's answer ---- */

/* Serves the stale entry under stale-if-error. Returns false if that is not allowed. */
static bool deliver_instead_of_error(struct transaction *transaction, unsigned status)
{
    if (!entry_exists(&transaction->entry) || has_lost_cache(transaction) ||
        !freshness_covers_error(&transaction->entry.facts.freshness, status, now_ms(transaction)))
        return false;

    fanout_leave(&transaction->delivery.reader);
    transaction->handling.is_from_cache = true;
    transaction->handling.detail = "stale-if-error";
    deliver(transaction, HTTP_COUNT_STALE, false);
    return true;
}

static bool may_follow(struct transaction *transaction, const struct fanout_head *head)
{
    enum match match =
        retry_match(&transaction->retry, &transaction->client, head,
                    &shared_of(transaction)->store.purge_epochs, now_ms(transaction));

    if (match == MATCH_ELSEWHERE)
        entry_release(&transaction->entry);
    return match == MATCH_GOOD;
}

static void deliver_answer(struct transaction *transaction, const struct fanout_head *head)
{
    bool is_refreshed = head->kind == HEAD_REFRESHED;
    struct handling *handling = &transaction->handling;

    entry_release(&transaction->entry);
    transaction->entry = entry_copy(&head->entry);
    transaction->client.cache_key.variant = head->variant;
    transaction->delivery.fanout_range =
        (struct byte_range){head->offset, head->offset + head->size};
    transaction->is_uncached = !head->is_stored;
    handling->is_stored = head->is_stored && transaction->leads;
    handling->is_collapsed = !transaction->leads;
    handling->is_from_cache = is_refreshed;
    if (is_refreshed)
        fanout_leave(&transaction->delivery.reader);

    deliver(transaction,
            !transaction->leads ? HTTP_COUNT_COLLAPSED
            : is_refreshed      ? HTTP_COUNT_REVALIDATED
                                : transaction->result,
            transaction->spec == FETCH_VERBATIM);
}

static void ask_again(struct transaction *transaction, const struct fanout_head *head)
{
    if (head->kind == HEAD_USELESS) {
        if (transaction->spec == FETCH_VERBATIM) {
            report_failure(transaction, 503);
            return;
        }
        retry_simplify(&transaction->retry, transaction->spec, &transaction->entry, head);
        entry_release(&transaction->entry);
    }
    fanout_leave(&transaction->delivery.reader);
    transaction->handling.origin_status = 0;
    forward(transaction);
}

static void await_head(struct task *task)
{
    struct transaction *transaction = CONTAINER_OF(task, struct transaction, delivery.reader.wake);
    const struct fanout_head *head = NULL;

    enum fanout_result result = fanout_read_head(&transaction->delivery.reader, &head);
    if (result == FANOUT_WAIT)
        return;

    unsigned status = result == FANOUT_READY ? head->origin_status
                                             : fanout_failure(&transaction->delivery.reader);
    transaction->handling.origin_status = result == FANOUT_READY ? status : 0;
    if (deliver_instead_of_error(transaction, status))
        return;

    if (result == FANOUT_FAILED)
        report_failure(transaction, status);
    else if (head->kind != HEAD_USELESS && (transaction->leads || may_follow(transaction, head)))
        deliver_answer(transaction, head);
    else
        ask_again(transaction, head);
}

static void on_interim(struct fanout_reader *reader, unsigned status, struct string_view fields)
{
    struct transaction *transaction = CONTAINER_OF(reader, struct transaction, delivery.reader);

    reply_send_interim(transaction->stream, status, fields);
}

static bool on_upgraded(struct fanout_reader *reader, struct origin_request *request,
                        struct string_view fields)
{
    struct transaction *transaction = CONTAINER_OF(reader, struct transaction, delivery.reader);

    if (!reply_make_upgrade(&transaction->reply, &transaction->entry, fields, now_ms(transaction)))
        return false;

    transaction->handling.origin_status = transaction->reply.status;
    send_head(&transaction->delivery);
    if (transaction->delivery.is_cancelled)
        return false;

    end_wait(transaction);
    fanout_leave(reader);
    transaction->delivery.has_begun = true;
    transaction->state = TUNNELING;
    tunnel_start(&transaction->tunnel, request);
    return true;
}

static void on_tunnel_done(struct tunnel *tunnel)
{
    struct transaction *transaction = CONTAINER_OF(tunnel, struct transaction, tunnel);

    transaction->delivery.sent_bytes = tunnel->sent_bytes;
    conclude(transaction, true);
}

/* ---- Asking the origin ---- */

static enum origin_fetch_result start_fetch(struct transaction *transaction)
{
    struct http_worker *http_worker = transaction->http_worker;
    struct client *client = &transaction->client;
    struct fanout_reader *reader = &transaction->delivery.reader;
    enum url_hint hint = inflight_hint(&shared_of(transaction)->inflight, &client->cache_key.url,
                                       loop_now_ms(http_worker->worker->loop));
    struct fetch_spec spec =
        retry_make_spec(&transaction->retry, client, &transaction->entry, hint);

    transaction->spec = spec.kind;
    reader->wake.run = await_head;
    if (!retry_may_share(&transaction->retry, &spec, hint))
        return origin_fetch_alone(&http_worker->fetch_worker, &spec, reader,
                                  client->request.body_bytes ? &transaction->uploader : NULL);

    /* A client that insists on the origin is not content with a fetch that began before it came. */
    bool insists = (client->wishes.flags & DIRECTIVE_NO_CACHE) || client->wishes.ms[MAX_AGE] == 0;
    struct join_terms terms = {reader, !insists, transaction->state == FINDING && !insists,
                               transaction->completions,
                               .not_before = transaction->retry.not_before};
    return origin_fetch_share(&http_worker->fetch_worker, &spec, &terms);
}

static void fetch_in_background(struct transaction *transaction, bool is_unconditional);

/* While all origins are down, a stale entry that may stand in for an error is sent at once. */
static bool deliver_while_down(struct transaction *transaction)
{
    if (!entry_exists(&transaction->entry) ||
        !freshness_covers_error(&transaction->entry.facts.freshness, 502, now_ms(transaction)))
        return false;

    enum site_health health =
        origin_table_site_health(&shared_of(transaction)->origins, transaction->client.site);
    if (health == SITE_PROBE)
        fetch_in_background(transaction, false);
    return health != SITE_UP && deliver_instead_of_error(transaction, 502);
}

static void forward(struct transaction *transaction)
{
    if (transaction->client.wishes.flags & DIRECTIVE_ONLY_IF_CACHED) {
        refuse(transaction, 504, "only-if-cached was asked, and there is no fresh copy");
        return;
    }
    if (fetch_spec_is_looping(&transaction->client.request)) {
        refuse(transaction, 508, "the request has come through this server again and again");
        return;
    }

    if (transaction->result != HTTP_COUNT_BYPASS)
        transaction->result = HTTP_COUNT_MISS;

    acknowledge(transaction);
    if (deliver_while_down(transaction))
        return;
    if (!origin_table_begin_wait(&shared_of(transaction)->origins, transaction->client.site,
                                 &transaction->awaited_origin)) {
        if (!deliver_instead_of_error(transaction, 503))
            refuse(transaction, 503, "too many requests are waiting for this site's origin");
        return;
    }

    enum origin_fetch_result result = start_fetch(transaction);
    transaction->leads = result == FETCH_LEADS;
    if (result == FETCH_LOOK_AGAIN) {
        look_up(transaction);
    } else if (result == FETCH_REFUSED) {
        report_failure(transaction, 503);
    } else {
        transaction->state = AWAITING_HEAD;
        await_head(&transaction->delivery.reader.wake);
    }
}

/* ---- Looking in the cache ---- */

static void fetch_in_background(struct transaction *transaction, bool is_unconditional)
{
    struct fetch_spec spec = {
        transaction->entry.facts.kind == ENTRY_SLICED ? FETCH_SLICE : FETCH_WHOLE,
        &transaction->client, &transaction->entry, .is_unconditional = is_unconditional};
    struct join_terms terms = {
        .may_join = true, .may_look_again = true, .completions = transaction->completions};

    /* If it does not start now, a later request starts it. */
    if (transaction->client.may_store)
        (void)origin_fetch_share(&transaction->http_worker->fetch_worker, &spec, &terms);
}

static bool begin_renewal(const struct transaction *transaction)
{
    struct cluster_hooks *cluster = cluster_of(transaction);

    return cluster && transaction->client.may_store && !transaction->has_asked_replica &&
           !(transaction->client.wishes.flags & DIRECTIVE_ONLY_IF_CACHED) &&
           cluster->begin_renewal(cluster, &transaction->client.cache_key);
}

static void use_lookup(struct transaction *transaction)
{
    const struct http_lookup *lookup = &transaction->lookup;
    const struct freshness *freshness = &transaction->entry.facts.freshness;

    if (!transaction->stream) {
        conclude(transaction, false);
        return;
    }
    if (!entry_exists(&transaction->entry)) {
        transaction->handling.forwarded = lookup->has_variants ? "vary-miss" : "uri-miss";
        forward(transaction);
        return;
    }

    bool is_fresh = freshness_left(freshness, now_ms(transaction)) >= 0;
    enum reuse reuse = freshness_reuse(freshness, &transaction->client.wishes, now_ms(transaction));
    if (reuse == REUSE_NOT) {
        transaction->handling.forwarded = is_fresh ? "request" : "stale";
        forward(transaction);
        return;
    }

    if (reuse == REUSE_AND_REVALIDATE)
        fetch_in_background(transaction, false);
    else if (begin_renewal(transaction))
        fetch_in_background(transaction, true);
    transaction->handling = (struct handling){.is_from_cache = true};
    deliver(transaction, is_fresh ? HTTP_COUNT_HIT : HTTP_COUNT_STALE, false);
}

static void on_replica_found(struct replica_lookup *lookup, struct entry *entry)
{
    struct transaction *transaction = CONTAINER_OF(lookup, struct transaction, replica_lookup);

    transaction->entry = *entry;
    use_lookup(transaction);
}

static bool should_ask_replica(const struct transaction *transaction)
{
    return cluster_of(transaction) && transaction->stream && !transaction->has_asked_replica &&
           transaction->source != SOURCE_HEDGE &&
           inflight_hint(&shared_of(transaction)->inflight, &transaction->client.cache_key.url,
                         loop_now_ms(transaction->http_worker->worker->loop)) != HINT_UNSHARED;
}

static void on_found(struct http_lookup *lookup)
{
    struct transaction *transaction = CONTAINER_OF(lookup, struct transaction, lookup);

    transaction->entry = lookup->entry;
    if (entry_exists(&transaction->entry) || !should_ask_replica(transaction)) {
        use_lookup(transaction);
        return;
    }

    acknowledge(transaction);
    transaction->has_asked_replica = true;
    transaction->replica_lookup =
        (struct replica_lookup){lookup->cache_key, lookup->request_fields, on_replica_found};
    cluster_of(transaction)->look_up(cluster_of(transaction), &transaction->replica_lookup);
}

static void look_up(struct transaction *transaction)
{
    transaction->state = FINDING;
    transaction->completions =
        inflight_completions(&shared_of(transaction)->inflight, &transaction->client.cache_key.url);
    entry_release(&transaction->entry);
    http_lookup_start(&transaction->lookup);
}

/* ---- The client's stream ---- */

static size_t on_upload(struct http_stream *stream, struct string_view data, bool is_last)
{
    struct transaction *transaction = stream->answer;

    return transaction->state == TUNNELING ? tunnel_upload(&transaction->tunnel, data, is_last)
                                           : uploader_send(&transaction->uploader, data, is_last);
}

static void want_upload(struct uploader *uploader)
{
    struct http_stream *stream = CONTAINER_OF(uploader, struct transaction, uploader)->stream;

    stream->callbacks->want_upload(stream);
}

static void on_upload_done(struct uploader *uploader)
{
    struct transaction *transaction = CONTAINER_OF(uploader, struct transaction, uploader);

    if (transaction->state == FINISHING_UPLOAD)
        conclude(transaction, true);
}

static void on_room(struct http_stream *stream)
{
    struct transaction *transaction = stream->answer;

    if (transaction->state == DELIVERING)
        delivery_resume(&transaction->delivery);
    else if (transaction->state == TUNNELING)
        tunnel_resume(&transaction->tunnel);
}

static void on_abandoned(struct http_stream *stream)
{
    struct transaction *transaction = stream->answer;

    transaction->stream = NULL;
    uploader_stop(&transaction->uploader);
    if (transaction->state == DELIVERING)
        delivery_cancel(&transaction->delivery);
    else if (transaction->state == TUNNELING)
        on_tunnel_done(&transaction->tunnel);
    else if (transaction->state != FINDING)
        conclude(transaction, false);
}

/* ---- Starting ---- */

/* Why the cache is not looked in, or NULL. */
static const char *reason_to_bypass(const struct client *client, bool is_excluded)
{
    const struct request *request = &client->request;

    if (!request_is(request, "GET") && !request_is(request, "HEAD"))
        return "method";
    if (is_excluded || request->body_bytes || request_is_websocket(request) ||
        validators_need_origin(request) ||
        ((request->traits & HAS_AUTHORIZATION) && !client->site->cache_authorized))
        return "bypass";
    return NULL;
}

static void set_up(struct transaction *transaction)
{
    struct http_worker *http_worker = transaction->http_worker;
    struct client *client = &transaction->client;

    transaction->lookup.store = &shared_of(transaction)->store;
    transaction->lookup.loop = http_worker->worker->loop;
    transaction->lookup.cache_client = http_worker->worker->cache_client;
    transaction->lookup.quota = transaction->stream->quota;
    transaction->lookup.cache_key = &client->cache_key;
    transaction->lookup.done = on_found;

    transaction->delivery.fetch_worker = &http_worker->fetch_worker;
    transaction->delivery.client = client;
    transaction->delivery.entry = &transaction->entry;
    transaction->delivery.stream = transaction->stream;
    transaction->delivery.begin = send_head;
    transaction->delivery.end = on_delivered;
    transaction->delivery.reader.loop = http_worker->worker->loop;
    transaction->delivery.reader.interim = on_interim;
    transaction->delivery.reader.upgraded = on_upgraded;
    transaction->tunnel.stream = transaction->stream;
    transaction->tunnel.done = on_tunnel_done;
    transaction->uploader.want = want_upload;
    transaction->uploader.done = on_upload_done;
}

static enum route route(struct transaction *transaction)
{
    struct cluster_hooks *cluster = cluster_of(transaction);

    if (transaction->source == SOURCE_PASSED)
        return ROUTE_PASS;
    if (!cluster || is_for_peer(transaction))
        return ROUTE_HERE;
    return cluster->route(cluster, transaction->stream, &transaction->client);
}

static void decide(struct transaction *transaction)
{
    struct client *client = &transaction->client;
    const struct request *request = &client->request;
    bool is_excluded = !client->site->cache ||
                       (has_lost_cache(transaction) && !cluster_of(transaction)) ||
                       rewrite_has_bypass_cookie(client->site, request);
    const char *bypass = reason_to_bypass(client, is_excluded);
    struct directives wishes = directives_of_request(request);

    enum route where = bypass ? ROUTE_HERE : route(transaction);
    if (where == ROUTE_FORWARDED) {
        destroy(transaction);
        return;
    }
    if (where == ROUTE_PASS)
        bypass = "bypass";

    /* In a cluster a POST is not forwarded, so this node need not be one that may store it. */
    bool is_storable_post = request_is(request, "POST") && !is_excluded && !cluster_of(transaction);
    client->wishes = client->site->client_refresh ? wishes : directives_none();
    client->may_store = !(wishes.flags & DIRECTIVE_NO_STORE) && !fetch_spec_hides_fields(request) &&
                        (!bypass || is_storable_post);
    if (transaction->source == SOURCE_HEDGE) {
        client->wishes.flags |= DIRECTIVE_ONLY_IF_CACHED;
        client->may_store = false;
    }

    transaction->result = bypass ? HTTP_COUNT_BYPASS : HTTP_COUNT_MISS;
    transaction->handling.forwarded = bypass;
    transaction->retry.is_verbatim = bypass != NULL;
    if (bypass) {
        forward(transaction);
        return;
    }

    rewrite_cookies(client->site, &client->request, &transaction->rewritten_fields);
    transaction->lookup.request_fields = request->fields;
    if (transaction->rewritten_fields.has_failed)
        report_failure(transaction, 503);
    else
        look_up(transaction);
}

void transaction_start(struct http_worker *http_worker, struct http_stream *stream,
                       const struct request *request, const struct site *site,
                       const struct requester *requester)
{
    static const struct answer_callbacks callbacks = {on_upload, on_room, on_abandoned};
    size_t size = sizeof(struct transaction) + request_size(request);
    struct transaction *transaction = malloc(size);

    if (!transaction) {
        http_worker_reply_busy(http_worker, stream, request);
        return;
    }

    /* This comes first, because its atomic operation would wait for the 2 KiB of stores below. */
    (void)settings_hold(site->settings);
    *transaction = (struct transaction){.http_worker = http_worker, .stream = stream, .size = size};
    transaction->client.site = site;
    transaction->client.peer = *requester->address;
    transaction->client.is_trusted = requester->is_trusted;
    transaction->source = requester->source;
    memory_quota_take(size);
    stream->answer = transaction;
    stream->answer_callbacks = &callbacks;

    struct request *own = &transaction->client.request;
    request_copy(own, request, transaction->texts);
    set_up(transaction);
    if (name_of_url(&transaction->client.cache_key.url, site, own->is_secure, own->authority,
                    own->target))
        decide(transaction);
    else
        report_failure(transaction, 503);
}
