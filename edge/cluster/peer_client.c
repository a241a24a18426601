#include "edge/cluster/peer_client.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"

enum {
    CHECK_MS = 50,
    QUIET_MS = 5000,

    /* A request ends after this long without progress, unless the peer is a member that has said
     * that it works on it. */
    CALL_TIMEOUT_MS = 5000,

    /* Such a peer may try this many origins, and wait out origin_timeout for each. */
    ORIGIN_TIMEOUTS = 4,

    HEDGE_FACTOR = 3, /* over the usual delay */
    AVERAGE_WEIGHT = 32,
};

struct peer_call {
    struct peer_client *client;
    LIST_ENTRY(peer_call) entry;
    struct peer *peer;
    enum peer_op op;
    struct site site;
    struct origin_trace trace;
    struct origin_request *request;

    /* Both are NULL once it is abandoned. */
    peer_answered *answered;
    const struct peer_stream_callbacks *callbacks;
    void *context;

    struct buffer message;
    size_t sent_bytes;
    uint64_t started_ns;
    uint64_t progress_ms;
    uint64_t patience_ms; /* with a peer that answers nothing at all */
    bool has_answered;    /* with anything at all */
    bool is_paused;

    unsigned status;
    uint64_t length;
    struct chunk *body;
    size_t received_bytes;
};

static struct loop *loop_of(const struct peer_client *client)
{
    return client->http_worker->worker->loop;
}

/* ---- Ending ---- */

void peer_call_abandon(struct peer_call *call)
{
    if (!call)
        return;

    call->answered = NULL;
    call->callbacks = NULL;
    peer_call_resume(call);
}

static void tell_caller(struct peer_call *call, bool is_whole)
{
    peer_answered *answered = call->answered;
    const struct peer_stream_callbacks *callbacks = call->callbacks;

    call->answered = NULL;
    call->callbacks = NULL;
    if (!is_whole && (answered || callbacks))
        single_writer_add(call->client->failures, 1);

    if (callbacks)
        callbacks->end(call->context, is_whole);
    else if (answered)
        answered(call->context, is_whole ? call->status : 0,
                 is_whole && call->status == 200 ? call->body : NULL);
}

static void discard(struct peer_call *call)
{
    buffer_free(&call->message);
    chunk_release(call->body);
    settings_release(call->site.settings);
    free(call);
}

static void on_end(void *context, unsigned failure)
{
    struct peer_call *call = context;

    if (failure && !call->has_answered)
        peer_note_failure(call->peer, failure == 504);

    LIST_REMOVE(call, entry);
    tell_caller(call, !failure && (!call->answered || call->body));
    discard(call);
}

static void cancel(struct peer_call *call)
{
    origin_cancel(call->request);
    on_end(call, 504);
}

static void on_failed(void *context, const char *url, const char *cause)
{
    struct peer_call *call = context;
    struct peer_client *client = call->client;
    uint64_t now_ms = loop_now_ms(loop_of(client));

    (void)url;
    if ((call->answered || call->callbacks) && now_ms >= client->quiet_until_ms) {
        client->quiet_until_ms = now_ms + QUIET_MS;
        client->http_worker->fetch_worker.shared->note("peer %s failed: %s", call->peer->id, cause);
    }
}

/* ---- The reply ---- */

static void note_progress(struct peer_call *call)
{
    struct peer_client *client = call->client;

    if (!call->has_answered && (call->op == PEER_FORWARD || call->op == PEER_READ_CHUNK)) {
        /* One stall must not put off the hedges that follow it. */
        uint64_t most_ns = MAX(2 * client->usual_delay_ns, NS_PER_MS) * HEDGE_FACTOR;
        uint64_t delay_ns = MIN(monotonic_ns() - call->started_ns, most_ns);

        client->usual_delay_ns =
            (client->usual_delay_ns * (AVERAGE_WEIGHT - 1) + delay_ns) / AVERAGE_WEIGHT;
    }
    call->has_answered = true;
    call->progress_ms = loop_now_ms(loop_of(client));
    peer_note_answer(call->peer);
}

static void on_interim(void *context, unsigned status, struct string_view fields)
{
    struct peer_call *call = context;

    note_progress(call);
    if (call->callbacks)
        call->callbacks->interim(call->context, status, fields);
}

static void on_head(void *context, unsigned status, struct string_view fields, uint64_t length,
                    bool is_framed)
{
    struct peer_call *call = context;

    (void)is_framed;
    note_progress(call);
    call->status = status;
    call->length = length;
    if (call->callbacks)
        call->callbacks->head(call->context, status, fields, length);
    else if (call->answered && length <= MAX_PEER_MESSAGE_BYTES)
        call->body = chunk_new(length);
}

static enum body_result on_body(void *context, struct string_view data)
{
    struct peer_call *call = context;

    note_progress(call);
    if (call->callbacks) {
        enum body_result result = call->callbacks->body(call->context, data);

        call->is_paused = result == BODY_PAUSED;
        return result;
    }
    if (!call->answered)
        return call->length <= MAX_PEER_MESSAGE_BYTES ? BODY_TAKEN : BODY_REFUSED;
    if (!call->body || data.size > call->body->size - call->received_bytes)
        return BODY_REFUSED;

    memcpy(call->body->data + call->received_bytes, data.at, data.size);
    call->received_bytes += data.size;
    return BODY_TAKEN;
}

void peer_call_resume(struct peer_call *call)
{
    if (call->is_paused) {
        call->is_paused = false;
        call->progress_ms = loop_now_ms(loop_of(call->client));
        origin_resume(call->request);
    }
}

/* ---- Timeouts ---- */

static void check_call(struct peer_call *call, uint64_t now_ms)
{
    uint64_t waited_ms = call->is_paused ? 0 : now_ms - call->progress_ms;
    bool is_excused = call->op == PEER_FORWARD && call->has_answered; /* it waits for an origin */
    bool is_unwanted = is_excused && !call->callbacks && waited_ms >= CHECK_MS;

    if (is_unwanted || (waited_ms >= CALL_TIMEOUT_MS && !(is_excused && call->peer->is_member))) {
        cancel(call);
        return;
    }

    if (!is_excused && waited_ms >= CHECK_MS)
        peer_note_request(call->peer, now_ms);

    /* A response that has begun cannot be had from another node, so it is worth waiting for. */
    if (!(is_excused && call->status) && peer_silent_ms(call->peer, now_ms) >= call->patience_ms)
        tell_caller(call, false);
}

static void check_calls(struct task *task)
{
    struct peer_client *client = CONTAINER_OF(task, struct peer_client, check);

    for (struct peer_call *call = LIST_FIRST(&client->calls), *next; call; call = next) {
        next = LIST_NEXT(call, entry);
        check_call(call, loop_now_ms(loop_of(client)));
    }
    if (!LIST_EMPTY(&client->calls))
        loop_set_timer(loop_of(client), &client->check_timer, CHECK_MS);
}

/* If this process was the one that stalled, the answers that have come are read first. */
static void on_check_due(struct timer *timer)
{
    struct peer_client *client = CONTAINER_OF(timer, struct peer_client, check_timer);

    loop_defer_last(loop_of(client), &client->check);
}

void peer_call_set_patience(struct peer_call *call, uint64_t patience_ms)
{
    call->patience_ms = patience_ms;
}

uint64_t peer_client_hedge_ms(const struct peer_client *client, const struct peer *peer)
{
    /* A timer may run up to a millisecond early. */
    uint64_t delay_ms = MAX(client->usual_delay_ns * HEDGE_FACTOR / NS_PER_MS, LEAST_HEDGE_MS) + 1;

    return peer_silent_ms(peer, loop_now_ms(loop_of(client))) > delay_ms ? 0 : delay_ms;
}

/* ---- The request ---- */

static void send_more(void *context)
{
    struct peer_call *call = context;
    struct string_view rest = view_after(view_of_buffer(&call->message), call->sent_bytes);

    call->sent_bytes += origin_upload(call->request, rest, true);
    if (call->sent_bytes == call->message.size) {
        buffer_free(&call->message);
        call->sent_bytes = 0;
    }
}

static void ignore_upgrade(void *context, struct string_view fields)
{
    (void)context, (void)fields;
}

static void ignore_early_answer(void *context)
{
    (void)context;
}

/* Every message may be sent twice, so each has a method that allows a retry. */
static struct string_view method_of(const struct peer_message *message)
{
    return message->op == PEER_FORWARD ? message->request.method : VIEW("PUT");
}

static bool send_message(struct peer_call *call, const struct peer_message *message)
{
    static const struct origin_callbacks callbacks = {on_interim, on_head,   ignore_upgrade,
                                                      on_body,    send_more, ignore_early_answer,
                                                      on_failed,  on_end};
    const struct settings *settings = call->site.settings;
    char path[32];

    (void)stpcpy(stpcpy(path, PEER_PATH_START), peer_op_name(message->op));
    peer_message_write(message, &call->message);

    struct origin_request_spec spec = {
        .site = &call->site,
        .timeout_ms = ORIGIN_TIMEOUTS * (settings->connect_timeout + settings->origin_timeout) +
                      CALL_TIMEOUT_MS,
        .trace = &call->trace,
        .method = method_of(message),
        .target = view_of(path),
        .is_to_peer = true,
        .has_body = true,
        .body_bytes = call->message.size};
    if (!call->message.has_failed)
        call->request = origin_start(call->client->origins, &spec, &callbacks, call);
    if (call->request)
        send_more(call);
    return call->request;
}

static struct peer_call *start_call(struct peer_client *client, struct peer *peer,
                                    const struct peer_message *message, void *context)
{
    uint64_t now_ms = loop_now_ms(loop_of(client));
    struct peer_call *call = client->is_cancelled ? NULL : malloc(sizeof *call);

    if (!call)
        return NULL;

    const struct settings *settings = settings_hold(http_worker_settings(client->http_worker));
    *call = (struct peer_call){
        .client = client,
        .peer = peer,
        .op = message->op,
        .site = {.origin = peer->url, .settings = settings, .origin_connections = UINT32_MAX},
        .context = context,
        .started_ns = monotonic_ns(),
        .progress_ms = now_ms,
        .patience_ms = peer->late_ms + LATE_TO_SILENT_MS,
    };
    call->site.origin_tls = settings->peer_client_tls;
    if (!send_message(call, message)) {
        discard(call);
        return NULL;
    }

    LIST_INSERT_HEAD(&client->calls, call, entry);
    peer_note_request(peer, now_ms);
    if (!client->check_timer.is_set)
        loop_set_timer(loop_of(client), &client->check_timer, CHECK_MS);
    return call;
}

static bool may_ask(const struct peer_client *client, const struct peer *peer)
{
    return peer_is_usable(peer, loop_now_ms(loop_of(client)));
}

struct peer_call *peer_ask(struct peer_client *client, struct peer *peer,
                           const struct peer_message *message, peer_answered *answered,
                           void *context)
{
    struct peer_call *call =
        may_ask(client, peer) ? start_call(client, peer, message, context) : NULL;

    if (call)
        call->answered = answered;
    return call;
}

struct peer_call *peer_stream(struct peer_client *client, struct peer *peer,
                              const struct peer_message *message,
                              const struct peer_stream_callbacks *callbacks, void *context)
{
    struct peer_call *call =
        may_ask(client, peer) ? start_call(client, peer, message, context) : NULL;

    if (call)
        call->callbacks = callbacks;
    return call;
}

static void on_probed(void *context, unsigned status, struct chunk *body)
{
    (void)status, (void)body;
    ((struct peer *)context)->is_being_probed = false;
}

void peer_probe_if_needed(struct peer_client *client, struct peer *peer)
{
    bool is_late = peer_silent_ms(peer, loop_now_ms(loop_of(client))) >= peer->late_ms;

    if (!peer->is_member || peer->is_being_probed || !(is_late || peer->has_failed))
        return;

    struct peer_call *call =
        start_call(client, peer, &(struct peer_message){.op = PEER_STATUS}, peer);
    if (call) {
        call->answered = on_probed;
        call->patience_ms = UINT64_MAX;
        peer->is_being_probed = true;
    }
}

/* ---- Lifetime ---- */

int peer_client_open(struct peer_client *client, struct http_worker *http_worker,
                     struct origin_table *table, _Atomic uint64_t *failures)
{
    *client = (struct peer_client){http_worker, .failures = failures,
                                   .check_timer.run = on_check_due, .check.run = check_calls};
    return origins_new(loop_of(client), table, &client->origins);
}

void peer_client_cancel(struct peer_client *client)
{
    client->is_cancelled = true;
    for (struct peer_call *call = LIST_FIRST(&client->calls), *next; call; call = next) {
        next = LIST_NEXT(call, entry);
        cancel(call);
    }
}

void peer_client_close(struct peer_client *client)
{
    loop_clear_timer(&client->check_timer);
    task_cancel(&client->check);
    origins_free(client->origins);
}
