#include "edge/http/protocol/h1.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/protocol/h1_parser.h"
#include "edge/http/protocol/h2.h"
#include "edge/http/protocol/status.h"

/* A stopping server waits this long on an idle connection, because a request may be on its way. Its
 * response then tells the client to close. */
enum { LAST_REQUEST_GRACE_MS = 500 };

enum { WAITING_INPUT_BYTES = 2048 };

/* How every status line begins. */
#define STATUS_LINE_START VIEW("HTTP/1.1 ")

enum { FIRST_PROBE_MS = 250 };

struct h1 {
    struct http_stream stream;
    struct connection *connection;
    struct responder *responder;

    enum { AWAITING_FIRST, AWAITING_NEXT, READING_HEAD, ANSWERING, CLOSING } state;
    size_t scanned;
    bool is_winding_down;

    /* Of the request that is being answered. */
    struct h1_body body;
    size_t untaken; /* content at the front of the input that the answer has yet to take */
    unsigned version;
    bool keeps_alive;
    bool awaits_continue;
    bool has_sent_head;
    bool is_chunking;
    bool is_tunnel;
    bool is_probing;
    size_t probed_bytes; /* of the next status line, which have been sent already */
};

static struct h1 *h1_of(struct http_stream *stream)
{
    return CONTAINER_OF(stream, struct h1, stream);
}

static bool has_body_left(const struct h1 *h1)
{
    return h1->body.state != BODY_DONE || h1->untaken;
}

static void close_connection(struct h1 *h1)
{
    h1->state = CLOSING;
    connection_close(h1->connection);
}

/* ---- The response ---- */

static void write_view(struct output *output, struct string_view text)
{
    output_copy(output, text.at, text.size);
}

static void write_status_line(struct h1 *h1, unsigned status)
{
    const char *phrase = status_phrase(status);
    char line[160];

    char *end = stpcpy(write_number(stpcpy(line, STATUS_LINE_START.at), status), " ");
    end = stpcpy(stpcpy(end, phrase ? phrase : ""), "\r\n");
    write_view(connection_output(h1->connection),
               view_after((struct string_view){line, (size_t)(end - line)}, h1->probed_bytes));
    h1->probed_bytes = 0;
}

static void send_interim(struct http_stream *stream, unsigned status, struct string_view fields)
{
    struct h1 *h1 = h1_of(stream);

    if (h1->version != 11 || h1->has_sent_head)
        return;

    write_status_line(h1, status);
    write_view(connection_output(h1->connection), fields);
    write_view(connection_output(h1->connection), VIEW("\r\n"));
}

/* A client whose input has ended may be gone, or may only have shut down its sending side. Sending
 * is the only way to tell, so the status line is begun early, a byte at a time and at growing
 * intervals. A client that is gone answers with a reset, and the next send fails. */
static void probe_client(struct h1 *h1)
{
    if (h1->has_sent_head || h1->probed_bytes == STATUS_LINE_START.size)
        return;

    output_copy(connection_output(h1->connection), STATUS_LINE_START.at + h1->probed_bytes, 1);
    connection_set_timeout(h1->connection, (uint64_t)FIRST_PROBE_MS << h1->probed_bytes++);
}

static void begin_tunnel(struct h1 *h1)
{
    struct output *output = connection_output(h1->connection);

    h1->is_tunnel = true;
    h1->keeps_alive = false;

    write_view(output, VIEW("Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n"));
    connection_set_timeout(h1->connection, 0);
    connection_replay(h1->connection);
}

static void send_head(struct http_stream *stream, const struct response *response)
{
    struct h1 *h1 = h1_of(stream);
    struct output *output = connection_output(h1->connection);

    bool is_unframed = response->has_body && response->length == UNKNOWN_LENGTH;
    char line[160];

    h1->has_sent_head = true;
    h1->is_chunking = is_unframed && h1->version == 11;
    if (h1->is_winding_down || has_body_left(h1) || (is_unframed && !h1->is_chunking))
        h1->keeps_alive = false;

    write_status_line(h1, response->status);
    write_view(output, response->fields[0]);
    write_view(output, response->fields[1]);

    if (response->status == 101) {
        begin_tunnel(h1);
        return;
    }

    char *end = line;
    if (response->length != UNKNOWN_LENGTH)
        end = stpcpy(write_number(stpcpy(end, "Content-Length: "), response->length), "\r\n");
    if (h1->is_chunking)
        end = stpcpy(end, "Transfer-Encoding: chunked\r\n");
    if (!h1->keeps_alive)
        end = stpcpy(end, "Connection: close\r\n");
    else if (h1->version == 10)
        end = stpcpy(end, "Connection: keep-alive\r\n");
    output_copy(output, line, (size_t)(stpcpy(end, "\r\n") - line));
}

static void send_body(struct http_stream *stream, struct chunk *chunk, struct string_view data)
{
    struct h1 *h1 = h1_of(stream);
    struct output *output = connection_output(h1->connection);
    bool is_framed = h1->is_chunking && data.size;

    if (is_framed) {
        char line[24];

        (void)snprintf(line, sizeof line, "%zx\r\n", data.size);
        write_view(output, view_of(line));
    }
    output_share(output, chunk, data.at, data.size);
    if (is_framed)
        write_view(output, VIEW("\r\n"));
}

static void finish(struct http_stream *stream, bool is_whole)
{
    struct h1 *h1 = h1_of(stream);

    stream->answer_callbacks = NULL;
    if (is_whole && h1->is_chunking)
        write_view(connection_output(h1->connection), VIEW("0\r\n\r\n"));

    /* Where only the close frames the body, an orderly one would pass for its end. */
    if (!is_whole && h1->version == 10)
        connection_abort(h1->connection);
    if (!is_whole || !h1->keeps_alive) {
        close_connection(h1);
        return;
    }

    h1->state = AWAITING_NEXT;
    connection_set_timeout(h1->connection, h1->is_winding_down ? LAST_REQUEST_GRACE_MS
                                                               : h1->responder->client_timeout_ms);
    connection_replay(h1->connection);
}

static bool has_room(const struct http_stream *stream)
{
    return connection_has_room(stream->connection);
}

static void want_upload(struct http_stream *stream)
{
    struct h1 *h1 = h1_of(stream);

    if (h1->awaits_continue)
        send_interim(stream, 100, (struct string_view){0});
    h1->awaits_continue = false;
    connection_replay(h1->connection);
}

static const struct stream_callbacks stream_callbacks = {send_interim, send_head, send_body,
                                                         finish,       has_room,  want_upload};

/* ---- The request ---- */

static void abandon_answer(struct h1 *h1)
{
    const struct answer_callbacks *callbacks = h1->stream.answer_callbacks;

    h1->stream.answer_callbacks = NULL;
    if (callbacks)
        callbacks->abandon(&h1->stream);
}

static void begin_answer(struct h1 *h1, struct request *request, struct refusal refusal)
{
    bool has_options = request->traits & HAS_CONNECTION;

    h1->state = ANSWERING;
    h1->version = request->version == 10 ? 10 : 11;
    h1->body = refusal.status ? (struct h1_body){0} : h1_body_of(request);
    h1->untaken = 0;
    h1->has_sent_head = h1->is_chunking = h1->is_probing = false;
    h1->awaits_continue = (request->traits & HAS_EXPECT) && h1->version == 11 && has_body_left(h1);
    h1->keeps_alive =
        !refusal.status &&
        (h1->version == 11
             ? !has_options || !fields_list_has(request->fields, VIEW("Connection"), VIEW("close"))
             : fields_list_has(request->fields, VIEW("Connection"), VIEW("keep-alive")));

    request->is_secure = h1->connection->tls != NULL;
    connection_set_timeout(h1->connection,
                           has_body_left(h1) ? h1->responder->client_timeout_ms : 0);
    h1->responder->begin(h1->responder, &h1->stream, request, refusal);
}

/* For a request that goes wrong outside its head. */
static void refuse(struct h1 *h1, struct refusal refusal)
{
    bool is_too_late = h1->state == ANSWERING && h1->has_sent_head;

    abandon_answer(h1);
    if (is_too_late)
        finish(&h1->stream, false);
    else
        begin_answer(h1, &(struct request){0}, refusal);
}

static size_t read_head(struct h1 *h1, struct string_view input)
{
    struct request request;
    struct refusal refusal;

    size_t size = h1_parse_head(input, &h1->scanned, &request, &refusal);
    if (size || refusal.status) {
        if (refusal.status)
            request.fields = (struct string_view){0};
        begin_answer(h1, &request, refusal);
    } else if (h1->connection->has_input_ended) {
        close_connection(h1);
    } else if (input.size && h1->state != READING_HEAD && !view_is(input, "\r\n")) {
        if (h1->state == AWAITING_NEXT)
            connection_set_timeout(h1->connection, h1->responder->header_timeout_ms);
        h1->state = READING_HEAD;
    }
    return size;
}

/* Returns how much of `input` it has consumed. */
static size_t read_body_step(struct h1 *h1, struct string_view input, bool *is_waiting)
{
    struct string_view data = {input.at, h1->untaken};
    struct refusal refusal = {0};
    size_t size = data.size ? data.size : h1_parse_body(&h1->body, input, &data, &refusal);

    *is_waiting = !size;
    if (refusal.status || (!size && h1->connection->has_input_ended)) {
        refuse(h1, refusal.status ? refusal : (struct refusal){400, "the body is cut short"});
        return 0;
    }
    if (!size)
        return 0;

    /* The client's timeout does not run while the origin is the one that is slow. */
    size_t taken =
        h1->stream.answer_callbacks->upload(&h1->stream, data, h1->body.state == BODY_DONE);
    h1->untaken = data.size - taken;
    *is_waiting = h1->untaken;
    connection_set_timeout(
        h1->connection, *is_waiting || !has_body_left(h1) ? 0 : h1->responder->client_timeout_ms);
    return size - h1->untaken;
}

static size_t read_body(struct h1 *h1, struct string_view input)
{
    size_t consumed = 0;

    for (bool is_waiting = false; !is_waiting && h1->stream.answer_callbacks && has_body_left(h1);)
        consumed += read_body_step(h1, view_after(input, consumed), &is_waiting);
    return consumed;
}

/* The answer keeps the time of a tunnel, and the end of the input is the end of the upload. */
static size_t read_tunnel(struct h1 *h1, struct string_view input)
{
    h1->connection->input_limit = CONNECTION_INPUT_BYTES;
    if (!h1->stream.answer_callbacks)
        return input.size;
    return h1->stream.answer_callbacks->upload(&h1->stream, input, h1->connection->has_input_ended);
}

static size_t receive(void *context, const uint8_t *data, size_t size)
{
    struct h1 *h1 = context;
    struct string_view input = {(const char *)data, size};
    size_t consumed = 0;

    if (h1->is_tunnel)
        return read_tunnel(h1, input);
    if (h1->state == AWAITING_FIRST && h2_may_begin_with(input)) {
        if (size >= H2_PREFACE_BYTES) {
            h2_accept(h1->connection, h1->responder);
            free(h1);
            return 0;
        }
        if (!h1->connection->has_input_ended)
            return 0;
    }

    /* A client that pipelines without reading waits here. */
    if (h1->state < ANSWERING && connection_has_room(h1->connection))
        consumed = read_head(h1, input);
    consumed += read_body(h1, view_after(input, consumed));

    if (h1->state == ANSWERING && h1->connection->has_input_ended && !has_body_left(h1) &&
        !h1->is_probing) {
        h1->is_probing = true;
        connection_set_timeout(h1->connection, FIRST_PROBE_MS);
    }

    /* Pipelined requests wait in the socket, where they take none of our memory. */
    bool is_reading =
        h1->state < ANSWERING ? connection_has_room(h1->connection) : has_body_left(h1);
    h1->connection->input_limit = is_reading ? CONNECTION_INPUT_BYTES : WAITING_INPUT_BYTES;
    return consumed;
}

/* ---- The connection ---- */

static void on_drained(void *context)
{
    struct h1 *h1 = context;

    if (h1->stream.answer_callbacks)
        h1->stream.answer_callbacks->resume(&h1->stream);
    else
        connection_replay(h1->connection);
}

static void on_timed_out(void *context)
{
    struct h1 *h1 = context;

    if (h1->state == ANSWERING && h1->is_probing)
        probe_client(h1);
    else if (h1->state == READING_HEAD || h1->state == ANSWERING)
        refuse(h1, (struct refusal){408, "the request took too long"});
    else
        close_connection(h1);
}

static void wind_down(void *context)
{
    struct h1 *h1 = context;

    h1->is_winding_down = true;
    if (h1->state == AWAITING_FIRST || h1->state == AWAITING_NEXT)
        connection_set_timeout(h1->connection, LAST_REQUEST_GRACE_MS);
}

static void on_closed(void *context)
{
    abandon_answer(context);
    free(context);
}

void h1_accept(struct connection *connection, struct responder *responder)
{
    static const struct connection_handler handler = {receive, on_drained, on_timed_out, wind_down,
                                                      on_closed};
    struct h1 *h1 = malloc(sizeof *h1);

    if (!h1) {
        connection_abort(connection);
        return;
    }

    *h1 = (struct h1){.stream = {.callbacks = &stream_callbacks, .connection = connection},
                      .connection = connection,
                      .responder = responder};
    connection_attach(connection, &handler, h1);
    connection_set_timeout(connection, responder->header_timeout_ms);
}
