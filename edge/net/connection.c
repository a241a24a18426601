#include "edge/net/connection.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

/* What a connection may keep unread however little memory is left. */
enum { SMALL_INPUT_BYTES = 2048 };

enum { SWEEP_MS = 250, LINGER_MS = 2000, LEAST_PATIENCE_MS = 500 };

/* ---- Ending ---- */

static void destroy(struct link *link)
{
    if (link->handler)
        link->handler->closed(link->context);

    /* Without the option the peer sees an orderly close, which is the next best thing. */
    if (link->resets)
        (void)setsockopt(link->transfers.fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0},
                         sizeof(struct linger));
    close(link->transfers.fd);

    loop_cancel(&link->replay);
    loop_cancel(&link->flush);
    LIST_REMOVE(link, entry);
    atomic_fetch_sub_explicit(&link->links->count, 1, memory_order_relaxed);
    tls_free(link->tls);
    buffer_free(&link->input);
    output_free(&link->output);
    output_free(&link->encrypted);
    free(link);
}

static void end(struct link *link, bool resets)
{
    if (link->state == LINK_DEAD)
        return;

    link->state = LINK_DEAD;
    link->resets = resets;
    loop_cancel_transfers(link->loop, &link->transfers);
    loop_defer_last(link->loop, &link->flush);
}

void link_abort(struct link *link)
{
    end(link, true);
}

static void drop(struct link *link)
{
    atomic_fetch_add_explicit(&link->links->dropped, 1, memory_order_relaxed);
    link_abort(link);
}

void link_close(struct link *link)
{
    if (link->state != LINK_OPEN)
        return;

    link->state = LINK_FLUSHING;
    link->deadline_ms = 0;
    loop_defer_last(link->loop, &link->flush);
}

/* ---- Input ---- */

static void receive_more(struct link *link)
{
    /* A peer can make TLS answer without ever sending the protocol a byte. */
    bool has_room = link->input.size < link->input_limit &&
                    link->encrypted.size < 4 * (size_t)LINK_OUTPUT_BYTES;

    if (link->state != LINK_DEAD && !link->has_input_ended && !link->transfers.is_receiving &&
        (has_room || link->state == LINK_LINGERING))
        loop_receive(link->loop, &link->transfers);
}

static void offer_input(struct link *link)
{
    const char *data = link->input.data ? link->input.data : "";

    if (link->input.has_failed)
        link_abort(link);
    if (link->state == LINK_OPEN && (link->input.size || link->has_input_ended))
        buffer_consume(&link->input, link->handler->receive(link->context, (const uint8_t *)data,
                                                            link->input.size));
}

static void replay(struct task *task)
{
    struct link *link = CONTAINER_OF(task, struct link, replay);

    offer_input(link);
    receive_more(link);
}

void link_replay(struct link *link)
{
    if (link->input.size || link->has_input_ended)
        loop_defer(link->loop, &link->replay);
}

static void take_encrypted(struct link *link, const uint8_t *data, size_t size)
{
    int rc = tls_decrypt(link->tls, data, size, &link->input);

    loop_defer_last(link->loop, &link->flush);
    link->has_input_ended = rc == 1;
    if (rc < 0) {
        output_free(&link->output);
        link_close(link);
    }
    offer_input(link);
}

static void take_plain(struct link *link, const uint8_t *data, size_t size)
{
    if (link->input.size || !size) {
        buffer_append(&link->input, data, size);
        offer_input(link);
        return;
    }

    /* Most requests are consumed straight from the loop's buffer. */
    size_t consumed = link->handler->receive(link->context, data, size);
    buffer_append(&link->input, data + consumed, size - consumed);
    if (link->input.has_failed)
        link_abort(link);
}

static void on_received(struct transfers *transfers, const uint8_t *data, ssize_t size)
{
    struct link *link = CONTAINER_OF(transfers, struct link, transfers);

    link->has_input_ended = size == 0;
    if (link->state == LINK_DEAD)
        loop_defer_last(link->loop, &link->flush);
    else if (size < 0 ? size != -EAGAIN : !size && link->state == LINK_LINGERING)
        end(link, false);
    else if (link->state == LINK_OPEN && size > 0 && link->tls)
        take_encrypted(link, data, (size_t)size);
    else if (link->state == LINK_OPEN && size >= 0)
        take_plain(link, data, (size_t)size);

    /* Each of very many connections can bring input that has to wait. */
    if (link->state == LINK_OPEN && link->input.size > SMALL_INPUT_BYTES && ration_is_exhausted())
        drop(link);
    receive_more(link);
}

/* ---- Output ---- */

static struct output *wire_of(struct link *link)
{
    return link->tls ? &link->encrypted : &link->output;
}

struct output *link_output(struct link *link)
{
    loop_defer_last(link->loop, &link->flush);
    return &link->output;
}

bool link_has_room(const struct link *link)
{
    return link->output.size + link->encrypted.size < LINK_OUTPUT_BYTES;
}

static void on_sent(struct transfers *transfers, ssize_t size)
{
    struct link *link = CONTAINER_OF(transfers, struct link, transfers);

    if (size < 0 && size != -EAGAIN)
        link_abort(link);
    else
        output_consume(wire_of(link), (size_t)MAX(size, 0));

    if (link->state != LINK_OPEN || link->output.size || link->encrypted.size)
        loop_defer_last(link->loop, &link->flush);
    if (link->state == LINK_OPEN && link_has_room(link))
        link->handler->drained(link->context);
    receive_more(link);
}

/* Closing with input unread would reset the connection, and could destroy the last response. */
static void linger(struct link *link)
{
    if (link->has_input_ended || shutdown(link->transfers.fd, SHUT_WR) < 0) {
        end(link, false);
        return;
    }

    link->state = LINK_LINGERING;
    link_set_timeout(link, LINGER_MS);
    receive_more(link);
}

static int encrypt_output(struct link *link)
{
    int rc = tls_encrypt(link->tls, &link->output, LINK_OUTPUT_BYTES);

    if (rc == 0 && link->state == LINK_FLUSHING && !link->encrypted.size)
        tls_say_goodbye(link->tls);
    return rc;
}

static void flush(struct task *task)
{
    struct link *link = CONTAINER_OF(task, struct link, flush);
    struct output *wire = wire_of(link);

    if (link->transfers.is_sending || link->state == LINK_LINGERING)
        return;

    if (link->state == LINK_DEAD) {
        if (!link->transfers.is_receiving)
            destroy(link);
    } else if (link->output.has_failed || (link->tls && encrypt_output(link) < 0) ||
               wire->has_failed) {
        link_abort(link);
    } else if (output_send_file(wire, link->transfers.fd)) {
        on_sent(&link->transfers, 0);
    } else if (wire->size) {
        link->transfers.message.msg_iovlen = output_peek(wire, link->vectors, LINK_VECTORS);
        link->sending_since_ms = loop_now_ms(link->loop);
        loop_send(link->loop, &link->transfers);
    } else if (link->state == LINK_FLUSHING) {
        linger(link);
    }
}

/* ---- Time limits ---- */

void link_set_timeout(struct link *link, uint64_t ms)
{
    link->deadline_ms = ms ? loop_now_ms(link->loop) + ms : 0;
}

static void check_time(struct link *link, uint64_t now_ms, uint64_t stall_ms)
{
    if (link->transfers.is_sending && now_ms - link->sending_since_ms > stall_ms) {
        drop(link);
    } else if (link->deadline_ms && now_ms >= link->deadline_ms) {
        link->deadline_ms = 0;
        if (link->state == LINK_OPEN)
            link->handler->timed_out(link->context);
        else if (link->state == LINK_LINGERING)
            end(link, false);
    }
}

static void sweep(struct timer *timer)
{
    struct links *links = CONTAINER_OF(timer, struct links, sweep);
    /* It shrinks step by step, so that those who have stalled longest go first. */
    links->patience_ms =
        ration_is_tight() ? MAX(links->patience_ms / 3, LEAST_PATIENCE_MS) : 2 * links->patience_ms;
    links->patience_ms = MIN(links->patience_ms, links->stall_ms);

    for (struct link *link = LIST_FIRST(&links->list); link; link = LIST_NEXT(link, entry)) {
        if (link->state != LINK_DEAD)
            check_time(link, loop_now_ms(links->loop), links->patience_ms);
    }
    loop_set_timer(links->loop, timer, SWEEP_MS);
}

/* ---- Beginning, and all links at once ---- */

struct link *link_new(struct links *links, int fd, const struct address *peer, SSL_CTX *tls_context)
{
    struct link *link = calloc(1, sizeof *link);

    if (link && tls_context)
        link->tls = tls_new(tls_context, &link->encrypted);
    if (!link || (tls_context && !link->tls)) {
        atomic_fetch_sub_explicit(&links->count, 1, memory_order_relaxed);
        close(fd);
        free(link);
        return NULL;
    }

    link->loop = links->loop;
    link->links = links;
    link->peer = *peer;
    link->input_limit = LINK_INPUT_BYTES;
    link->replay.run = replay;
    link->flush.run = flush;
    link->transfers = (struct transfers){
        .fd = fd, .received = on_received, .sent = on_sent, .message.msg_iov = link->vectors};
    LIST_INSERT_HEAD(&links->list, link, entry);
    return link;
}

void link_attach(struct link *link, const struct link_handler *handler, void *context)
{
    link->handler = handler;
    link->context = context;
    loop_defer(link->loop, &link->replay);
}

void links_init(struct links *links, struct loop *loop, uint64_t stall_ms)
{
    *links = (struct links){
        .loop = loop, .stall_ms = stall_ms, .patience_ms = stall_ms, .sweep.run = sweep};
    loop_set_timer(loop, &links->sweep, SWEEP_MS);
}

void links_wind_down(struct links *links)
{
    for (struct link *link = LIST_FIRST(&links->list); link; link = LIST_NEXT(link, entry)) {
        if (link->state == LINK_OPEN)
            link->handler->wind_down(link->context);
    }
}

void links_abort(struct links *links)
{
    for (struct link *link = LIST_FIRST(&links->list); link; link = LIST_NEXT(link, entry))
        end(link, link->state != LINK_LINGERING);
}
