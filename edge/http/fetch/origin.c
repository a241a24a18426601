#include "edge/http/fetch/origin.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/http/fetch/head_reader.h"
#include "edge/http/fetch/pool.h"
#include "edge/http/protocol/h1_parser.h"
#include "edge/http/protocol/status.h"
#include "edge/net/memory_quota.h"

enum {
    READ_BYTES = 64 * 1024,
    UPLOAD_BYTES = 64 * 1024,
    MAX_FRAMING_LINE_BYTES = 1022,

    /* What a request is charged besides its buffers, for its connection and OpenSSL's state. */
    WAITING_BYTES = 24 * 1024,

    /* Once its head has come, the charge also reserves room for the start of its body. */
    RECEIVING_BYTES = 2 * READ_BYTES,

    CHECK_MS = 250,
};

struct origins {
    struct loop *loop;
    struct pool *pool;
    struct timer check;
    LIST_HEAD(, origin_request) requests;
};

struct origin_request {
    struct origins *origins;
    LIST_ENTRY(origin_request) entry;
    const struct origin_callbacks *callbacks;
    void *context;
    const struct site *site;
    struct origin_connection *connection;
    struct task advance;
    uint64_t progress_ms; /* until the connection is established, when it was taken */

    /* The request. What was sent stays in `output` for as long as it might be sent again. */
    struct buffer output;
    size_t output_limit;
    size_t sent_bytes; /* of `output` */
    bool can_rewind;
    bool is_idempotent;
    bool is_head;
    bool is_upload_chunked;
    bool has_upload_ended; /* its last byte has reached `output` */
    bool awaits_upload;

    /* The response. */
    struct buffer input; /* received, and not yet taken */
    struct head_reader head;
    struct h1_body body;
    bool has_head; /* of the response that counts */
    bool is_shed;  /* given up at its head, for want of memory */
    bool is_framed;
    bool keeps_alive;
    bool is_paused;
    bool is_answered;  /* it has come whole, and the upload goes on */
    const char *fault; /* of the response */
};

static void note_progress(struct origin_request *request)
{
    request->progress_ms = loop_now_ms(request->origins->loop);
}

static bool has_output(const struct origin_request *request)
{
    return request->sent_bytes < request->output.size;
}

static bool is_all_sent(const struct origin_request *request)
{
    return request->has_upload_ended && !has_output(request);
}

/* ---- Sending ---- */

static void send_request(struct origin_request *request)
{
    struct buffer *output = &request->output;
    size_t size = origin_connection_send(request->connection,
                                         view_after(view_of_buffer(output), request->sent_bytes));

    request->sent_bytes += size;
    if (size)
        note_progress(request);

    if (output->size >= request->output_limit)
        request->can_rewind = false;
    if (!request->can_rewind && request->sent_bytes) {
        buffer_consume(output, request->sent_bytes);
        request->sent_bytes = 0;
    }
    if (!request->has_upload_ended && !request->awaits_upload &&
        output->size < request->output_limit) {
        request->awaits_upload = true;
        request->callbacks->want_upload(request->context);
    }
}

size_t origin_upload(struct origin_request *request, struct string_view data, bool is_last)
{
    struct buffer *output = &request->output;
    size_t size = MIN(data.size, request->output_limit - MIN(output->size, request->output_limit));
    bool is_chunk = request->is_upload_chunked && size;

    if (request->has_upload_ended)
        return data.size;

    /* The time that was spent waiting for the client is not the origin's. */
    if (!has_output(request))
        note_progress(request);

    if (is_chunk)
        buffer_printf(output, "%zx\r\n", size);
    buffer_append(output, data.at, size);
    if (is_chunk)
        buffer_append_text(output, "\r\n");

    request->has_upload_ended = is_last && size == data.size;
    if (request->has_upload_ended && request->is_upload_chunked)
        buffer_append_text(output, "0\r\n\r\n");
    if (size < data.size)
        request->awaits_upload = false;
    if (size || request->has_upload_ended)
        loop_defer(request->origins->loop, &request->advance);
    return size;
}

/* ---- Receiving ---- */

/* An origin may send a 408 as it closes an idle connection, and that may cross our request. */
static bool is_idle_timeout_408(const struct origin_request *request)
{
    return request->head.status == 408 && request->can_rewind;
}

static void begin_body(struct origin_request *request)
{
    struct head_reader *head = &request->head;
    struct string_view fields = view_of_buffer(&head->fields);
    bool has_body = status_has_body(head->status) && !request->is_head;
    bool has_framing = head->is_chunked || head->length != UNKNOWN_LENGTH;

    request->is_framed = has_framing || !has_body;
    if (has_body && head->length)
        request->body = (struct h1_body){.state = head->is_chunked ? BODY_SIZE : BODY_PLAIN,
                                         .remaining = head->length};

    /* A faulty origin sends the body that it describes even where there must be none. If that came
     * late, nothing could tell it from the next response, so the connection is not used again. */
    bool may_send_stray_body = !has_body && head->length && (has_framing || request->is_head);
    request->keeps_alive =
        request->is_framed && !may_send_stray_body &&
        !fields_list_has(fields, VIEW("Connection"), VIEW("close")) &&
        (!head->is_http_10 ||
         (!head->is_chunked && fields_list_has(fields, VIEW("Connection"), VIEW("keep-alive"))));

    request->has_head = true;
    request->can_rewind = false;
    note_progress(request);
    memory_quota_take(RECEIVING_BYTES - WAITING_BYTES);

    /* Many requests can be admitted before any is answered, and a body takes far more. */
    request->is_shed = request->is_idempotent && memory_quota_is_spent();
    if (request->is_shed) {
        request->fault = "buffer_memory has no room for its response";
        return;
    }

    request->callbacks->head(request->context, head->status, fields, head->length, has_framing);
    buffer_free(&head->fields);
}

/* Each of the take_ functions returns how much of `input` it has consumed. */
static size_t take_head_line(struct origin_request *request, struct string_view input)
{
    const char *end = memchr(input.at, '\n', input.size);
    size_t size = end ? (size_t)(end - input.at) + 1 : input.size;

    if (!end && size <= MAX_HEAD_BYTES)
        return 0;

    request->fault = head_reader_take(&request->head, (struct string_view){input.at, size});
    if (!request->fault && is_idle_timeout_408(request))
        request->fault = "it timed out an idle connection";
    if (!request->fault && request->head.is_whole)
        begin_body(request);
    return size;
}

/* Some origins pad a chunk's size with spaces or end it with a bare LF, which the parser for
 * requests refuses. The body is framed anew for the client, so no one else sees that. */
static size_t take_framing_line(struct origin_request *request, struct string_view input)
{
    const char *end = memchr(input.at, '\n', MIN(input.size, MAX_HEAD_BYTES));
    char line[MAX_FRAMING_LINE_BYTES + 2];
    struct refusal refusal = {0};
    struct string_view nothing;

    if (!end) {
        request->fault = input.size < MAX_HEAD_BYTES ? NULL : "its chunked body is malformed";
        return 0;
    }

    size_t consumed = (size_t)(end - input.at) + 1;
    size_t size = MIN(consumed - 1, MAX_FRAMING_LINE_BYTES);
    while (size && (input.at[size - 1] == '\r' || input.at[size - 1] == ' '))
        size--;
    memcpy(line, input.at, size);
    line[size] = '\r';
    line[size + 1] = '\n';
    if (!h1_parse_body(&request->body, (struct string_view){line, size + 2}, &nothing, &refusal))
        request->fault = "its chunked body is malformed";
    return consumed;
}

static size_t take_content(struct origin_request *request, struct string_view input)
{
    struct h1_body body = request->body;
    struct refusal refusal;
    struct string_view data;
    size_t size = h1_parse_body(&body, input, &data, &refusal);
    enum body_result result = request->callbacks->body(request->context, data);

    request->is_paused = result == BODY_PAUSED;
    if (result == BODY_REFUSED)
        request->fault = "its body is too long, or memory ran out";
    if (result != BODY_TAKEN)
        return 0;

    request->body = body;
    return size;
}

static bool is_response_whole(const struct origin_request *request)
{
    return request->head.is_whole && request->body.state == BODY_DONE;
}

/* Returns what is left. */
static struct string_view take_input(struct origin_request *request, struct string_view input)
{
    for (size_t size = 1; size && input.size && !request->fault && !is_response_whole(request);) {
        if (!request->head.is_whole)
            size = take_head_line(request, input);
        else if (request->body.state == BODY_PLAIN || request->body.state == BODY_CHUNK)
            size = take_content(request, input);
        else
            size = take_framing_line(request, input);
        input = view_after(input, size);
    }
    return input;
}

static void take_buffered_input(struct origin_request *request)
{
    struct string_view left = take_input(request, view_of_buffer(&request->input));

    buffer_consume(&request->input, request->input.size - left.size);
}

static void receive_response(struct origin_request *request)
{
    char data[READ_BYTES];

    take_buffered_input(request);
    if (request->is_paused || request->fault || is_response_whole(request))
        return;

    struct string_view fresh = {data,
                                origin_connection_receive(request->connection, data, sizeof data)};
    bool has_buffered = request->input.size;

    if (fresh.size)
        note_progress(request);
    if (!has_buffered)
        fresh = take_input(request, fresh);
    buffer_append(&request->input, fresh.at, fresh.size);
    if (has_buffered && !request->input.has_failed)
        take_buffered_input(request);
}

void origin_resume(struct origin_request *request)
{
    request->is_paused = false;
    note_progress(request);
    loop_defer(request->origins->loop, &request->advance);
}

/* ---- Ending ---- */

void origin_cancel(struct origin_request *request)
{
    LIST_REMOVE(request, entry);
    task_cancel(&request->advance);
    if (request->connection)
        pool_give_back(request->connection, false);
    buffer_free(&request->head.fields);
    buffer_free(&request->output);
    buffer_free(&request->input);
    memory_quota_return(request->has_head ? RECEIVING_BYTES : WAITING_BYTES);
    free(request);
}

static void end(struct origin_request *request, unsigned failure, const char *cause)
{
    const struct origin_callbacks *callbacks = request->callbacks;
    void *context = request->context;

    origin_cancel(request);
    callbacks->end(context, failure, cause);
}

/* An origin that has accepted an upload may still be reading it (RFC 9110, section 7.5). */
static void follow_whole_response(struct origin_request *request)
{
    struct origin_connection *connection = request->connection;

    if (is_all_sent(request) || connection->has_output_failed || request->head.status >= 300) {
        pool_give_back(connection, request->keeps_alive && is_all_sent(request) &&
                                       !request->input.size && !connection->has_input_ended);
        request->connection = NULL;
        end(request, 0, NULL);
    } else if (!origin_connection_await(connection, false, has_output(request))) {
        end(request, 502, "out of memory");
    } else if (!request->is_answered) {
        request->is_answered = true;
        request->callbacks->answered(request->context);
    }
}

/* An origin may close an idle connection just as a request sets out on it. The request is sent
 * again if that can do no harm. */
static bool may_repeat(const struct origin_request *request)
{
    bool has_no_answer = !request->fault && !request->head.bytes && !request->input.size;

    return is_idle_timeout_408(request) || (request->can_rewind && has_no_answer &&
                                            (request->is_idempotent || !request->sent_bytes));
}

static bool take_connection(struct origin_request *request, bool may_reuse)
{
    request->connection =
        pool_take(request->origins->pool, request->site, may_reuse, &request->advance);
    request->can_rewind = request->connection && request->connection->is_reused;
    note_progress(request);
    loop_defer(request->origins->loop, &request->advance);
    return request->connection;
}

/* It gets a new connection, so it is repeated only once. */
static void repeat(struct origin_request *request)
{
    pool_give_back(request->connection, false);
    buffer_free(&request->input);
    buffer_free(&request->head.fields);
    request->head = (struct head_reader){0};
    request->fault = NULL;
    request->sent_bytes = 0;
    if (!take_connection(request, false))
        end(request, 502, "out of memory");
}

static void follow_end_of_input(struct origin_request *request)
{
    const char *fault = request->connection->fault;

    /* An origin that refuses an upload closes with bytes unread, and that is a reset. */
    if (request->head.is_whole && !request->is_framed &&
        (!fault || (request->head.status >= 300 && !is_all_sent(request))))
        end(request, 0, NULL);
    else if (fault)
        end(request, 502, fault);
    else if (request->head.is_whole)
        end(request, 502, "its body is cut short");
    else
        end(request, 502, "it closed the connection without a whole answer");
}

static void advance(struct task *task)
{
    struct origin_request *request = CONTAINER_OF(task, struct origin_request, advance);
    struct origin_connection *connection = request->connection;

    origin_connection_establish(connection);
    if (!connection->is_established) {
        if (connection->fault)
            end(request, 502, connection->fault);
        return;
    }

    if (!request->output.has_failed)
        send_request(request);
    if (!request->is_paused)
        receive_response(request);

    bool has_input_ended = connection->has_input_ended && !request->is_paused;
    if (request->output.has_failed || request->input.has_failed)
        end(request, 502, "out of memory");
    else if ((request->fault || has_input_ended) && may_repeat(request))
        repeat(request);
    else if (request->fault)
        end(request, request->is_shed ? 503 : 502, request->fault);
    else if (is_response_whole(request))
        follow_whole_response(request);
    else if (has_input_ended)
        follow_end_of_input(request);
    else if (!origin_connection_await(connection, !request->is_paused, has_output(request)))
        end(request, 502, "cannot watch its connection");
}

static void check_request(struct origin_request *request)
{
    struct origins *origins = request->origins;
    uint64_t waited_ms = loop_now_ms(origins->loop) - request->progress_ms;
    bool waits_for_client =
        request->is_paused || (!request->has_upload_ended && !has_output(request));

    if (request->connection->is_established) {
        if (!waits_for_client && waited_ms >= request->site->settings->origin_timeout)
            end(request, 504, "it was silent for longer than origin_timeout");
    } else if (waited_ms >= request->site->settings->connect_timeout) {
        end(request, 504, "it could not be connected to within connect_timeout");
    } else {
        loop_defer(origins->loop, &request->advance);
    }
}

static void check_time(struct timer *timer)
{
    struct origins *origins = CONTAINER_OF(timer, struct origins, check);

    for (struct origin_request *request = LIST_FIRST(&origins->requests), *next; request;
         request = next) {
        next = LIST_NEXT(request, entry);
        check_request(request);
    }
    pool_expire(origins->pool);
    loop_set_timer(origins->loop, timer, CHECK_MS);
}

/* ---- Starting ---- */

static void write_head(struct buffer *to, const struct origin_request_spec *spec)
{
    buffer_printf(to, "%.*s %.*s HTTP/1.1\r\n", VIEW_ARGUMENTS(spec->method),
                  VIEW_ARGUMENTS(spec->target));
    if (!fields_find(spec->fields, VIEW("Host")).at)
        fields_add(to, VIEW("Host"), view_of(strchr(spec->site->origin, '/') + 2));
    buffer_append(to, spec->fields.at, spec->fields.size);

    if (spec->has_body && spec->body_bytes == UNKNOWN_LENGTH)
        buffer_append_text(to, "Transfer-Encoding: chunked\r\n");
    else if (spec->has_body)
        buffer_printf(to, "Content-Length: %" PRIu64 "\r\n", spec->body_bytes);
    buffer_append_text(to, "\r\n");
}

struct origin_request *origin_start(struct origins *origins, const struct origin_request_spec *spec,
                                    const struct origin_callbacks *callbacks, void *context)
{
    static const char *const idempotent[] = {"DELETE", "GET", "HEAD", "OPTIONS", "PUT", NULL};
    struct origin_request *request = malloc(sizeof *request);

    if (!request)
        return NULL;

    *request = (struct origin_request){.origins = origins,
                                       .callbacks = callbacks,
                                       .context = context,
                                       .site = spec->site,
                                       .advance.run = advance,
                                       .is_idempotent = field_is_among(spec->method, idempotent),
                                       .is_head = view_equals(spec->method, VIEW("HEAD")),
                                       .is_upload_chunked = spec->body_bytes == UNKNOWN_LENGTH,
                                       .has_upload_ended = !spec->body_bytes};
    LIST_INSERT_HEAD(&origins->requests, request, entry);
    memory_quota_take(WAITING_BYTES);
    write_head(&request->output, spec);
    request->output_limit = request->output.size + UPLOAD_BYTES;
    if (!request->output.has_failed && take_connection(request, true))
        return request;

    origin_cancel(request);
    return NULL;
}

int origins_new(struct loop *loop, struct origins **origins)
{
    struct origins *made = malloc(sizeof *made);
    struct pool *pool = pool_new(loop);

    if (!made || !pool) {
        pool_free(pool);
        free(made);
        return fail_no_memory();
    }

    *made = (struct origins){loop, pool, .check.run = check_time};
    loop_set_timer(loop, &made->check, CHECK_MS);
    *origins = made;
    return 0;
}

void origins_free(struct origins *origins)
{
    if (!origins)
        return;

    loop_clear_timer(&origins->check);
    pool_free(origins->pool);
    free(origins);
}
