#include "edge/cluster/peer_server.h"

#include <stdlib.h>

#include "edge/cluster/local_store.h"
#include "edge/config/routes.h"
#include "edge/http/proxy/transaction.h"
#include "edge/http/store/lookup.h"
#include "edge/net/memory_quota.h"

/* The node does not serve this bucket now, so the peer should ask elsewhere. */
enum { STATUS_DECLINED = 421 };

struct peer_request {
    struct cluster_worker *worker;
    struct http_stream *stream; /* NULL once the peer is gone */
    enum peer_op op;
    bool is_head;
    bool is_working; /* a callback is due, which ends the request */

    struct chunk *body;
    size_t received_bytes;
    struct peer_message message;
    struct peer_reply reply;
    struct http_lookup lookup;
};

/* ---- Replies ---- */

static void destroy(struct peer_request *request)
{
    entry_release(&request->message.entry);
    entry_release(&request->reply.entry);
    chunk_release(request->body);
    free(request);
}

/* `chunk` holds the bytes, or is NULL if they are to be copied. */
static void respond(struct peer_request *request, unsigned status, struct chunk *chunk,
                    struct string_view bytes)
{
    struct http_stream *stream = request->stream;
    struct response response = {status, {VIEW(""), VIEW("")}, bytes.size, !request->is_head};

    if (stream) {
        stream->callbacks->send_head(stream, &response);
        if (response.has_body && bytes.size)
            stream->callbacks->send_body(stream, chunk, bytes);
        stream->callbacks->finish(stream, true);
    }
    destroy(request);
}

static void refuse(struct peer_request *request, unsigned status, const char *text)
{
    respond(request, status, NULL, view_of(text));
}

static void send_reply(struct peer_request *request)
{
    struct buffer bytes = {0};

    peer_reply_write(&request->reply, &bytes);
    if (bytes.has_failed)
        refuse(request, 503, TEXT_BUSY);
    else
        respond(request, 200, NULL, view_of_buffer(&bytes));
    buffer_free(&bytes);
}

static void describe_node(struct peer_request *request)
{
    struct cluster_worker *worker = request->worker;

    request->reply = local_node_describe(&worker->shared->local_node, cluster_view(worker));
}

/* ---- Operations ---- */

static void answer_client(struct peer_request *request)
{
    struct cluster_worker *worker = request->worker;
    const struct peer_message *message = &request->message;
    struct request *forwarded = &request->message.request;
    const struct site *site =
        settings_find_site(http_worker_settings(worker->http_worker),
                           authority_host(forwarded->authority), forwarded->target);
    struct name url;

    if (request->is_head != request_is(forwarded, "HEAD")) {
        refuse(request, 400, "the method is not that of the forwarded request");
    } else if (!site_has_origin(site) ||
               !name_of_url(&url, site, forwarded->is_secure, forwarded->authority,
                            forwarded->target) ||
               !cluster_serves(worker, name_bucket(&url))) {
        refuse(request, STATUS_DECLINED, "this node does not serve that URL now");
    } else {
        forwarded->began_ns = loop_now_ns(worker->worker->loop);
        transaction_start(worker->http_worker, request->stream, forwarded, site,
                          &(struct requester){&message->client, message->is_trusted,
                                              message->is_hedge ? SOURCE_HEDGE : SOURCE_PEER});
        destroy(request);
    }
}

static void on_found(struct http_lookup *lookup)
{
    struct peer_request *request = CONTAINER_OF(lookup, struct peer_request, lookup);

    /* Both holders remember a miss, so that admission loses nothing with the lead. */
    request->reply.entry = lookup->entry;
    request->reply.variant = lookup->cache_key->variant;
    request->reply.had_missed = !entry_exists(&lookup->entry) &&
                                cluster_record_miss(request->worker, &lookup->cache_key->url);
    send_reply(request);
}

static void find_head(struct peer_request *request)
{
    struct cluster_worker *worker = request->worker;

    describe_node(request);
    if (!cluster_serves(worker, name_bucket(&request->message.cache_key.url))) {
        send_reply(request);
        return;
    }

    request->lookup = (struct http_lookup){.store = worker->shared->store,
                                           .loop = worker->worker->loop,
                                           .cache_client = worker->worker->cache_client,
                                           .request_fields = request->message.request_fields,
                                           .cache_key = &request->message.cache_key,
                                           .done = on_found};
    http_lookup_start(&request->lookup);
}

static void on_head_stored(void *context, unsigned status, struct chunk *body)
{
    struct peer_request *request = context;

    (void)body;
    describe_node(request);
    request->reply.has_stored = status == 200;
    send_reply(request);
}

static void store_head(struct peer_request *request)
{
    struct cluster_worker *worker = request->worker;
    const struct peer_message *message = &request->message;
    uint64_t started = 0;

    if (!cluster_view(worker)->holds[name_bucket(&message->cache_key.url)] ||
        !local_node_check_token(&worker->shared->local_node, message->token, &started) ||
        !local_store_head(worker, message, started, false, on_head_stored, request))
        on_head_stored(request, 409, NULL);
}

static void on_done_locally(void *context, unsigned status, struct chunk *body)
{
    respond(context, status, body, view_of_chunk(body));
}

static void carry_out(struct peer_request *request)
{
    request->is_working = true;
    if (!peer_message_read(&request->message, request->op, request->body)) {
        refuse(request, 400, "the message is malformed");
    } else if (request->op == PEER_STATUS) {
        describe_node(request);
        send_reply(request);
    } else if (request->op != PEER_PURGE && memory_quota_is_spent()) {
        refuse(request, 503, TEXT_BUSY);
    } else if (request->op == PEER_FORWARD) {
        answer_client(request);
    } else if (request->op == PEER_FIND) {
        find_head(request);
    } else if (request->op == PEER_STORE) {
        store_head(request);
    } else if (!local_store_ask(request->worker, &request->message, on_done_locally, request)) {
        refuse(request, 503, "the server is stopping, or too busy");
    }
}

/* ---- The peer's stream ---- */

static size_t on_upload(struct http_stream *stream, struct string_view data, bool is_last)
{
    struct peer_request *request = stream->answer;
    size_t size = MIN(data.size, request->body->size - request->received_bytes);

    if (size)
        memcpy(request->body->data + request->received_bytes, data.at, size);
    request->received_bytes += size;
    if (is_last && !request->is_working)
        carry_out(request);
    return data.size;
}

static void on_abandoned(struct http_stream *stream)
{
    struct peer_request *request = stream->answer;

    request->stream = NULL;
    if (!request->is_working)
        destroy(request);
}

static struct refusal check(const struct request *head, enum peer_op *op)
{
    if (head->version != 11)
        return (struct refusal){505, "peers speak HTTP/1.1"};
    if (!peer_op_of_path(head->target, op))
        return (struct refusal){404, "this node knows only the operations under " PEER_PATH_START};
    if (head->body_bytes == UNKNOWN_LENGTH)
        return (struct refusal){411, "a message needs a Content-Length"};
    if (head->body_bytes > MAX_PEER_MESSAGE_BYTES)
        return (struct refusal){413, "a message may have little more than 1 MiB"};
    if (memory_quota_is_overdrawn() && *op == PEER_WRITE_CHUNK)
        return (struct refusal){503, TEXT_BUSY};
    return (struct refusal){0};
}

void peer_server_begin(struct responder *responder, struct http_stream *stream,
                       const struct request *head, struct refusal refusal)
{
    static const struct answer_callbacks callbacks = {on_upload, http_stream_ignore_room,
                                                      on_abandoned};
    struct cluster_worker *worker = CONTAINER_OF(responder, struct cluster_worker, responder);
    enum peer_op op = PEER_STATUS;

    if (!refusal.status)
        refusal = check(head, &op);

    struct peer_request *request = refusal.status ? NULL : malloc(sizeof *request);
    struct chunk *body = request ? chunk_new(head->body_bytes) : NULL;
    if (!body) {
        free(request);
        (void)http_stream_reply_text(stream, head, refusal.status ? refusal.status : 503, VIEW(""),
                                     refusal.status ? refusal.cause : TEXT_BUSY);
        return;
    }

    *request = (struct peer_request){worker, stream, op, request_is(head, "HEAD"), .body = body};
    stream->answer = request;
    stream->answer_callbacks = &callbacks;
    if (!body->size)
        carry_out(request);
}
