#include "edge/net/connection.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"
#include "edge/net/proxy_protocol.h"

/* What a connection may keep unread however little memory is left. */
enum { SMALL_INPUT_BYTES = 2048 };

enum { SWEEP_MS = 250, LINGER_MS = 2000, LEAST_STALL_MS = 500 };

/* ---- Ending ---- */

static void destroy(struct connection *connection)
{
    if (connection->handler)
        connection->handler->closed(connection->context);

    /* Without the option the peer sees an orderly close, which is the next best thing. */
    if (connection->resets)
        (void)setsockopt(connection->transfers.fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0},
                         sizeof(struct linger));
    close(connection->transfers.fd);

    task_cancel(&connection->replay);
    task_cancel(&connection->flush);
    LIST_REMOVE(connection, entry);
    if (connection->is_of_peer)
        atomic_fetch_sub_explicit(&connection->connections->peers, 1, memory_order_relaxed);
    atomic_fetch_sub_explicit(&connection->connections->count, 1, memory_order_relaxed);
    tls_free(connection->tls);
    buffer_free(&connection->input);
    output_free(&connection->output);
    output_free(&connection->encrypted);
    free(connection);
}

static void end(struct connection *connection, bool resets)
{
    if (connection->state == CONNECTION_DEAD)
        return;

    connection->state = CONNECTION_DEAD;
    connection->resets = resets;
    loop_cancel_transfers(connection->loop, &connection->transfers);
    loop_defer_last(connection->loop, &connection->flush);
}

void connection_abort(struct connection *connection)
{
    end(connection, true);
}

static void drop(struct connection *connection)
{
    atomic_fetch_add_explicit(&connection->connections->dropped, 1, memory_order_relaxed);
    connection_abort(connection);
}

void connection_close(struct connection *connection)
{
    if (connection->state != CONNECTION_OPEN)
        return;

    connection->state = CONNECTION_FLUSHING;
    connection->deadline_ms = 0;
    loop_defer_last(connection->loop, &connection->flush);
}

/* ---- Input ---- */

static void receive_more(struct connection *connection)
{
    /* Unsent TLS records count too: a peer can make TLS reply without sending any data. */
    bool has_room = connection->input.size < connection->input_limit &&
                    connection->encrypted.size < 4 * (size_t)CONNECTION_OUTPUT_BYTES;

    if (connection->state != CONNECTION_DEAD && !connection->has_input_ended &&
        !connection->transfers.is_receiving &&
        (has_room || connection->state == CONNECTION_LINGERING))
        loop_receive(connection->loop, &connection->transfers);
}

static void offer_input(struct connection *connection)
{
    const char *data = connection->input.data ? connection->input.data : "";

    if (connection->input.has_failed)
        connection_abort(connection);
    if (connection->state == CONNECTION_OPEN && !connection->proxy_header_refusal &&
        (connection->input.size || connection->has_input_ended))
        buffer_consume(&connection->input,
                       connection->handler->receive(connection->context, (const uint8_t *)data,
                                                    connection->input.size));
}

static void replay(struct task *task)
{
    struct connection *connection = CONTAINER_OF(task, struct connection, replay);

    offer_input(connection);
    receive_more(connection);
}

void connection_replay(struct connection *connection)
{
    if (connection->input.size || connection->has_input_ended)
        loop_defer(connection->loop, &connection->replay);
}

static void take_encrypted(struct connection *connection, const uint8_t *data, size_t size)
{
    int rc = tls_decrypt(connection->tls, data, size, &connection->input);

    loop_defer_last(connection->loop, &connection->flush);
    connection->has_input_ended = rc == 1;
    if (rc < 0) {
        output_free(&connection->output);
        connection_close(connection);
    }
    offer_input(connection);
}

static void take_plain(struct connection *connection, const uint8_t *data, size_t size)
{
    if (connection->input.size || !size) {
        buffer_append(&connection->input, data, size);
        offer_input(connection);
        return;
    }

    /* Most requests are consumed straight from the loop's buffer. */
    size_t consumed = connection->handler->receive(connection->context, data, size);
    buffer_append(&connection->input, data + consumed, size - consumed);
    if (connection->input.has_failed)
        connection_abort(connection);
}

static void take_input(struct connection *connection, const uint8_t *data, size_t size)
{
    if (size && connection->tls)
        take_encrypted(connection, data, size);
    else
        take_plain(connection, data, size);
}

static void refuse_proxy_header(struct connection *connection)
{
    const char *refusal = connection->proxy_header_refusal;

    atomic_fetch_add_explicit(&connection->connections->bad_proxy_headers, 1, memory_order_relaxed);
    if (!connection->tls)
        output_copy(connection_output(connection), refusal, strlen(refusal));
    connection_close(connection);
}

/* The header is never encrypted. It collects in `input`, which the protocol does not see yet. */
static void take_proxy_header(struct connection *connection, const uint8_t *data, size_t size)
{
    size_t earlier = connection->input.size;

    buffer_append(&connection->input, data, MIN(size, PROXY_HEADER_MAX_BYTES));
    ssize_t header_bytes = proxy_header_parse(
        (struct string_view){connection->input.data, connection->input.size}, &connection->peer);

    if (connection->input.has_failed) {
        connection_abort(connection);
    } else if (header_bytes < 0) {
        refuse_proxy_header(connection);
    } else if (header_bytes > 0) {
        size_t taken = (size_t)header_bytes - earlier;

        connection->proxy_header_refusal = NULL;
        buffer_free(&connection->input);
        if (taken < size)
            take_input(connection, data + taken, size - taken);
    } else if (!size) {
        connection_close(connection);
    }
}

static void on_received(struct transfers *transfers, const uint8_t *data, ssize_t size)
{
    struct connection *connection = CONTAINER_OF(transfers, struct connection, transfers);

    connection->has_input_ended = size == 0;
    if (connection->state == CONNECTION_DEAD)
        loop_defer_last(connection->loop, &connection->flush);
    else if (size < 0 ? size != -EAGAIN : !size && connection->state == CONNECTION_LINGERING)
        end(connection, false);
    else if (connection->state == CONNECTION_OPEN && size >= 0 && connection->proxy_header_refusal)
        take_proxy_header(connection, data, (size_t)size);
    else if (connection->state == CONNECTION_OPEN && size >= 0)
        take_input(connection, data, (size_t)size);

    /* Unconsumed input adds up over many connections, so it is limited when memory runs out. */
    if (connection->state == CONNECTION_OPEN && connection->input.size > SMALL_INPUT_BYTES &&
        memory_quota_is_exhausted())
        drop(connection);
    receive_more(connection);
}

/* ---- Output ---- */

static struct output *wire_of(struct connection *connection)
{
    return connection->tls ? &connection->encrypted : &connection->output;
}

struct output *connection_output(struct connection *connection)
{
    loop_defer_last(connection->loop, &connection->flush);
    return &connection->output;
}

bool connection_has_room(const struct connection *connection)
{
    return connection->output.size + connection->encrypted.size < CONNECTION_OUTPUT_BYTES;
}

static void on_sent(struct transfers *transfers, ssize_t size)
{
    struct connection *connection = CONTAINER_OF(transfers, struct connection, transfers);

    if (size < 0 && size != -EAGAIN)
        connection_abort(connection);
    else
        output_consume(wire_of(connection), (size_t)MAX(size, 0));

    if (connection->state != CONNECTION_OPEN || connection->output.size ||
        connection->encrypted.size)
        loop_defer_last(connection->loop, &connection->flush);
    if (connection->state == CONNECTION_OPEN && connection_has_room(connection))
        connection->handler->drained(connection->context);
    receive_more(connection);
}

/* Closing with input unread would reset the connection, and could destroy the last response. */
static void linger(struct connection *connection)
{
    if (connection->has_input_ended || shutdown(connection->transfers.fd, SHUT_WR) < 0) {
        end(connection, false);
        return;
    }

    connection->state = CONNECTION_LINGERING;
    connection_set_timeout(connection, LINGER_MS);
    receive_more(connection);
}

static int encrypt_output(struct connection *connection)
{
    int rc = tls_encrypt(connection->tls, &connection->output, CONNECTION_OUTPUT_BYTES);

    if (rc == 0 && connection->state == CONNECTION_FLUSHING && !connection->encrypted.size)
        tls_shutdown(connection->tls);
    return rc;
}

static void flush(struct task *task)
{
    struct connection *connection = CONTAINER_OF(task, struct connection, flush);
    struct output *wire = wire_of(connection);

    if (connection->transfers.is_sending || connection->state == CONNECTION_LINGERING)
        return;

    if (connection->state == CONNECTION_DEAD) {
        if (!connection->transfers.is_receiving)
            destroy(connection);
    } else if (connection->output.has_failed ||
               (connection->tls && encrypt_output(connection) < 0) || wire->has_failed) {
        connection_abort(connection);
    } else if (output_send_file(wire, connection->transfers.fd)) {
        on_sent(&connection->transfers, 0);
    } else if (wire->size) {
        connection->transfers.message.msg_iovlen =
            output_peek(wire, connection->vectors, CONNECTION_VECTORS);
        connection->sending_since_ms = loop_now_ms(connection->loop);
        loop_send(connection->loop, &connection->transfers);
    } else if (connection->state == CONNECTION_FLUSHING) {
        linger(connection);
    }
}

/* ---- Time limits ---- */

void connection_set_timeout(struct connection *connection, uint64_t ms)
{
    connection->deadline_ms = ms ? loop_now_ms(connection->loop) + ms : 0;
}

static void check_time(struct connection *connection, uint64_t now_ms, uint64_t stall_ms)
{
    if (connection->transfers.is_sending && now_ms - connection->sending_since_ms > stall_ms) {
        drop(connection);
    } else if (connection->deadline_ms && now_ms >= connection->deadline_ms) {
        connection->deadline_ms = 0;
        if (connection->state == CONNECTION_OPEN)
            connection->handler->timed_out(connection->context);
        else if (connection->state == CONNECTION_LINGERING)
            end(connection, false);
    }
}

static void sweep(struct timer *timer)
{
    struct connection_set *connections = CONTAINER_OF(timer, struct connection_set, sweep);
    /* While memory is tight the limit shrinks in steps, so the longest stalled are dropped
     * first. */
    connections->patience_ms = memory_quota_is_tight()
                                   ? MAX(connections->patience_ms / 3, LEAST_STALL_MS)
                                   : 2 * connections->patience_ms;
    connections->patience_ms = MIN(connections->patience_ms, connections->stall_ms);

    for (struct connection *connection = LIST_FIRST(&connections->list); connection;
         connection = LIST_NEXT(connection, entry)) {
        if (connection->state != CONNECTION_DEAD)
            check_time(connection, loop_now_ms(connections->loop), connections->patience_ms);
    }
    loop_set_timer(connections->loop, timer, SWEEP_MS);
}

/* ---- Beginning, and all connections at once ---- */

struct connection *connection_new(struct connection_set *connections, int fd,
                                  const struct address *peer, SSL_CTX *tls_context)
{
    struct connection *connection = calloc(1, sizeof *connection);

    if (connection && tls_context)
        connection->tls = tls_new(tls_context, &connection->encrypted);
    if (!connection || (tls_context && !connection->tls)) {
        atomic_fetch_sub_explicit(&connections->count, 1, memory_order_relaxed);
        close(fd);
        free(connection);
        return NULL;
    }

    connection->loop = connections->loop;
    connection->connections = connections;
    connection->peer = *peer;
    connection->input_limit = CONNECTION_INPUT_BYTES;
    connection->replay.run = replay;
    connection->flush.run = flush;
    connection->transfers = (struct transfers){
        .fd = fd, .received = on_received, .sent = on_sent, .message.msg_iov = connection->vectors};
    LIST_INSERT_HEAD(&connections->list, connection, entry);
    return connection;
}

void connection_expect_proxy_header(struct connection *connection, const char *refusal)
{
    connection->proxy_header_refusal = refusal;
}

void connection_attach(struct connection *connection, const struct connection_handler *handler,
                       void *context)
{
    connection->handler = handler;
    connection->context = context;
    loop_defer(connection->loop, &connection->replay);
}

void connections_init(struct connection_set *connections, struct loop *loop, uint64_t stall_ms)
{
    *connections = (struct connection_set){
        .loop = loop, .stall_ms = stall_ms, .patience_ms = stall_ms, .sweep.run = sweep};
    loop_set_timer(loop, &connections->sweep, SWEEP_MS);
}

void connections_wind_down(struct connection_set *connections)
{
    for (struct connection *connection = LIST_FIRST(&connections->list); connection;
         connection = LIST_NEXT(connection, entry)) {
        if (connection->state == CONNECTION_OPEN)
            connection->handler->wind_down(connection->context);
    }
}

void connections_abort(struct connection_set *connections)
{
    for (struct connection *connection = LIST_FIRST(&connections->list); connection;
         connection = LIST_NEXT(connection, entry))
        end(connection, connection->state != CONNECTION_LINGERING);
}
