#include "edge/http/fetch/origin.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"

#include "edge/http/fetch/pool.h"
#include "edge/http/protocol/h1_response.h"
#include "edge/net/memory_quota.h"

enum {
    READ_BYTES = 64 * 1024,
    UPLOAD_BYTES = 64 * 1024,
    MAX_INTERIM_RESPONSES = 16,

    /* What a request is charged besides its buffers, for its connection and OpenSSL's state. */
    WAITING_BYTES = 24 * 1024,

    /* Once its head has come, the charge also reserves room for the start of its body. */
    RECEIVING_BYTES = 2 * READ_BYTES,

    /* A tunnel without TLS holds nothing else while it is idle. */
    PLAIN_TUNNEL_BYTES = 2 * 1024,

    CHECK_MS = 250,
};

struct origins {
    struct loop *loop;
    struct pool *pool;
    struct origin_table *table;
    struct timer check;
    LIST_HEAD(, origin_request) requests;
};

struct origin_request {
    struct origins *origins;
    LIST_ENTRY(origin_request) entry;
    const struct origin_callbacks *callbacks;
    void *context;

    struct origin_trace *trace; /* NULL in a tunnel */
    uint64_t started_ns;
    uint64_t timeout_ms;
    size_t charged_bytes;
    struct origin_slot slot;
    struct origin_connection *connection; /* NULL until it has an origin */
    struct task advance;
    uint64_t progress_ms; /* until the connection is established, when the wait began */

    /* The request. What was sent stays in `output` for as long as it might be sent again. */
    struct buffer output;
    size_t output_limit;
    size_t sent_bytes; /* of `output` */
    bool can_rewind;
    bool is_idempotent;
    size_t receiving_bytes; /* its charge once its head has come */

    bool is_upload_chunked;
    bool has_upload_ended; /* its last byte has reached `output` */
    bool awaits_upload;
    bool is_tunnel;

    /* The response. */
    struct buffer input; /* received, and not yet taken */
    struct h1_response response;
    unsigned interim_count;
    uint64_t received_bytes;

    bool is_paused;
    bool is_answered; /* it has come whole, and the upload goes on */

    /* Why the response is not read any further. */
    enum { STOP_NOT, STOP_TO_REPEAT, STOP_TO_TRY_NEXT, STOP_FOR_MEMORY, STOP_REFUSED } stop;
};

static void note_progress(struct origin_request *request)
{
    request->progress_ms = loop_now_ms(request->origins->loop);
}

static bool has_output(const struct origin_request *request)
{
    return request->sent_bytes < request->output.size;
}

bool origin_has_sent_all(const struct origin_request *request)
{
    return request->has_upload_ended && !has_output(request);
}

static void set_charge(struct origin_request *request, size_t bytes)
{
    memory_quota_take(bytes);
    memory_quota_return(request->charged_bytes);
    request->charged_bytes = bytes;
}

static uint64_t elapsed_us(const struct origin_request *request)
{
    return MAX((monotonic_ns() - request->started_ns) / 1000, 1);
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
    if (request->is_tunnel && origin_has_sent_all(request))
        origin_connection_end_output(request->connection);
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

/* Whether sending the request again can do no harm. */
static bool may_send_again(const struct origin_request *request)
{
    return request->can_rewind && (request->is_idempotent || !request->sent_bytes);
}

static void pass_head(struct origin_request *request)
{
    struct h1_response *response = &request->response;
    struct string_view fields = view_of_buffer(&response->fields);

    request->can_rewind = false;
    request->trace->head_us = elapsed_us(request);
    if (response->status == 101) {
        request->stop = STOP_REFUSED;
        request->callbacks->upgraded(request->context, fields);
    } else if (request->is_idempotent && memory_quota_is_spent()) {
        /* Many requests can be admitted before any is answered, and a body takes far more. */
        request->stop = STOP_FOR_MEMORY;
    } else {
        request->callbacks->head(request->context, response->status, fields, response->length,
                                 response->has_framing);
    }
    buffer_free(&response->fields);
}

static void take_head(struct origin_request *request)
{
    unsigned status = request->response.status;

    /* An origin may send a 408 as it closes an idle connection, and that may cross our request. */
    if (status == 408 && request->can_rewind && request->connection->is_reused) {
        request->stop = STOP_TO_REPEAT;
    } else if (status >= 502 && status <= 504 && may_send_again(request) &&
               origin_slot_has_next(&request->slot, true)) {
        request->stop = STOP_TO_TRY_NEXT;
    } else {
        set_charge(request, status != 101              ? request->receiving_bytes
                            : request->connection->tls ? WAITING_BYTES
                                                       : PLAIN_TUNNEL_BYTES);
        origin_slot_record_answer(&request->slot, request->charged_bytes);
        pass_head(request);
    }
}

/* The server sends its own 100 when it is ready for a request's body. */
static void take_interim(struct origin_request *request)
{
    const struct h1_response *response = &request->response;

    if (response->status != 100 && request->interim_count++ < MAX_INTERIM_RESPONSES)
        request->callbacks->interim(request->context, response->status,
                                    view_of_buffer(&response->fields));
}

static bool take_content(struct origin_request *request, struct string_view content)
{
    enum body_result result = request->callbacks->body(request->context, content);

    request->is_paused = result == BODY_PAUSED;
    if (result == BODY_REFUSED)
        request->stop = STOP_REFUSED;
    if (result == BODY_TAKEN)
        request->received_bytes += content.size;
    return result == BODY_TAKEN;
}

/* Returns what is left. */
static struct string_view take_input(struct origin_request *request, struct string_view input)
{
    while (!request->stop) {
        struct h1_body before = request->response.body;
        struct h1_response_step step = h1_response_parse(&request->response, input);

        if (!step.consumed)
            break;
        if (step.event == RESPONSE_CONTENT && !take_content(request, step.content)) {
            request->response.body = before;
            break;
        }

        if (step.event == RESPONSE_INTERIM)
            take_interim(request);
        else if (step.event == RESPONSE_HEAD)
            take_head(request);
        input = view_after(input, step.consumed);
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
    if (request->is_paused || request->stop || request->response.fault ||
        h1_response_is_whole(&request->response))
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

void origin_hand_over(struct origin_request *request, const struct origin_callbacks *callbacks,
                      void *context)
{
    request->callbacks = callbacks;
    request->context = context;
    request->trace = NULL;
    request->stop = STOP_NOT;
    request->is_tunnel = true;
    request->has_upload_ended = false;
    loop_defer(request->origins->loop, &request->advance);
}

/* ---- Ending ---- */

static void drop_connection(struct origin_request *request)
{
    if (request->connection)
        pool_give_back(request->connection, false);
    request->connection = NULL;
    buffer_free(&request->response.fields);
    buffer_free(&request->input);
}

void origin_cancel(struct origin_request *request)
{
    LIST_REMOVE(request, entry);
    task_cancel(&request->advance);
    drop_connection(request);
    origin_slot_release(&request->slot, request->received_bytes);
    buffer_free(&request->output);
    if (request->trace)
        request->trace->total_us = elapsed_us(request);
    set_charge(request, 0);
    free(request);
}

static void end(struct origin_request *request, unsigned failure)
{
    const struct origin_callbacks *callbacks = request->callbacks;
    void *context = request->context;

    origin_cancel(request);
    callbacks->end(context, failure);
}

/* Ends it for a cause that does not count against the origin's health. */
static void give_up(struct origin_request *request, unsigned failure, const char *cause)
{
    if (!request->is_tunnel)
        request->callbacks->failed(
            request->context,
            request->connection ? request->slot.origin->url : request->slot.site->origin, cause);
    end(request, failure);
}

/* An origin that has accepted an upload may still be reading it (RFC 9110, section 7.5). */
static void follow_whole_response(struct origin_request *request)
{
    struct origin_connection *connection = request->connection;
    bool has_sent_all = origin_has_sent_all(request);

    if (has_sent_all || connection->has_output_failed || request->response.status >= 300) {
        pool_give_back(connection, request->response.keeps_alive && has_sent_all &&
                                       !request->input.size && !connection->has_input_ended);
        request->connection = NULL;
        end(request, 0);
    } else if (!origin_connection_await(connection, false, has_output(request))) {
        give_up(request, 502, "out of memory");
    } else if (!request->is_answered) {
        request->is_answered = true;
        request->callbacks->answered(request->context);
    }
}

/* ---- Attempts ---- */

static void take_connection(struct origin_request *request, bool may_reuse)
{
    request->connection = pool_take(request->origins->pool, request->slot.origin,
                                    request->slot.site, may_reuse, &request->advance);
    note_progress(request);
    if (request->connection)
        loop_defer(request->origins->loop, &request->advance);
    else
        give_up(request, 502, "out of memory");
}

static void acquire_origin(struct origin_request *request)
{
    enum slot_result result = origin_slot_acquire(&request->slot);

    if (result == SLOT_REFUSED) {
        give_up(request, 503, "it has its full share of max_connections or buffer_memory");
    } else if (result == SLOT_ACQUIRED) {
        request->trace->origin = request->slot.origin->url;
        request->trace->attempts++;
        take_connection(request, true);
    }
}

static void rewind_request(struct origin_request *request)
{
    drop_connection(request);
    request->response = (struct h1_response){.is_to_head = request->response.is_to_head,
                                             .is_to_websocket = request->response.is_to_websocket};
    request->stop = STOP_NOT;
    request->sent_bytes = 0;
    request->trace->connect_us = 0;
}

/* An origin may close an idle connection just as a request is sent on it. That is no failure. The
 * request gets a new connection, so it is repeated only once. */
static void repeat(struct origin_request *request)
{
    rewind_request(request);
    take_connection(request, false);
}

static void fail_attempt(struct origin_request *request, unsigned failure, const char *cause)
{
    if (request->is_tunnel) {
        end(request, failure);
        return;
    }

    /* One that has sent a head is alive, even if the head is malformed or an error. */
    origin_slot_record_failure(&request->slot,
                               !request->connection->is_established ? FAILED_TO_CONNECT
                               : request->response.has_head || request->response.fault
                                   ? FAILED_IN_RESPONSE
                                   : FAILED_TO_ANSWER,
                               failure == 504);
    request->callbacks->failed(request->context, request->slot.origin->url, cause);
    if (!may_send_again(request) || !origin_slot_has_next(&request->slot, false)) {
        end(request, failure);
        return;
    }

    rewind_request(request);
    origin_slot_release(&request->slot, 0);
    note_progress(request);
    loop_defer(request->origins->loop, &request->advance);
}

static void follow_stop(struct origin_request *request)
{
    if (request->stop == STOP_TO_REPEAT)
        repeat(request);
    else if (request->stop == STOP_TO_TRY_NEXT)
        fail_attempt(request, 502, "it answered with 502, 503 or 504");
    else if (request->stop == STOP_FOR_MEMORY)
        give_up(request, 503, "buffer_memory has no room for its response");
    else
        give_up(request, 502, "its body is too long, or memory ran out");
}

static void follow_end_of_input(struct origin_request *request)
{
    const struct h1_response *response = &request->response;
    const char *fault = request->connection->fault;

    /* An origin that refuses an upload closes with bytes unread, and that is a reset. */
    if (response->ends_at_close &&
        (!fault || (response->status >= 300 && !origin_has_sent_all(request))))
        end(request, 0);
    else if (request->connection->is_reused && !response->head_bytes && !request->input.size &&
             may_send_again(request))
        repeat(request);
    else if (fault)
        fail_attempt(request, 502, fault);
    else if (response->has_head)
        fail_attempt(request, 502, "its body is cut short");
    else
        fail_attempt(request, 502, "it closed the connection without a whole answer");
}

static void transfer(struct origin_request *request)
{
    struct origin_connection *connection = request->connection;

    if (request->trace && !request->trace->connect_us)
        request->trace->connect_us = elapsed_us(request);
    if (!request->output.has_failed)
        send_request(request);
    if (!request->is_paused)
        receive_response(request);

    if (request->output.has_failed || request->input.has_failed)
        give_up(request, 502, "out of memory");
    else if (request->stop)
        follow_stop(request);
    else if (request->response.fault)
        fail_attempt(request, 502, request->response.fault);
    else if (h1_response_is_whole(&request->response))
        follow_whole_response(request);
    else if (connection->has_input_ended && !request->is_paused)
        follow_end_of_input(request);
    else if (!origin_connection_await(connection, !request->is_paused, has_output(request)))
        give_up(request, 502, "cannot watch its connection");
}

static void advance(struct task *task)
{
    struct origin_request *request = CONTAINER_OF(task, struct origin_request, advance);
    struct origin_connection *connection = request->connection;

    if (!connection) {
        acquire_origin(request);
        return;
    }

    origin_connection_establish(connection);
    if (connection->is_established)
        transfer(request);
    else if (connection->fault)
        fail_attempt(request, 502, connection->fault);
}

static void on_slot_ready(struct task *task)
{
    struct origin_request *request = CONTAINER_OF(task, struct origin_request, slot.wake);

    loop_defer(request->origins->loop, &request->advance);
}

/* ---- Timeouts ---- */

static void check_established(struct origin_request *request, uint64_t waited_ms)
{
    bool waits_for_client =
        request->is_paused || (!request->has_upload_ended && !has_output(request));

    if (request->is_tunnel && waited_ms >= request->slot.site->tunnel_timeout)
        end(request, 504);
    else if (!waits_for_client && waited_ms >= request->timeout_ms)
        fail_attempt(request, 504, "it was silent for longer than origin_timeout");
}

static void check_request(struct origin_request *request)
{
    uint64_t waited_ms = loop_now_ms(request->origins->loop) - request->progress_ms;

    if (request->connection && request->connection->is_established)
        check_established(request, waited_ms);
    else if (waited_ms < request->slot.site->settings->connect_timeout)
        loop_defer(request->origins->loop, &request->advance);
    else if (request->connection)
        fail_attempt(request, 504, "it could not be connected to within connect_timeout");
    else
        give_up(request, 503, "it had origin_connections requests for all of connect_timeout");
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

/* For a client that has sent no Host. */
static struct string_view default_host(const struct site *site)
{
    struct string_view urls = view_of(site->origin);
    struct string_view first = view_split(&urls, ',');

    return view_skip(&first, VIEW("http://")) || view_skip(&first, VIEW("https://"))
               ? first
               : VIEW("localhost");
}

static void write_head(struct buffer *to, const struct origin_request_spec *spec)
{
    buffer_printf(to, "%.*s %.*s HTTP/1.1\r\n", VIEW_ARGUMENTS(spec->method),
                  VIEW_ARGUMENTS(spec->target));
    if (!fields_find(spec->fields, VIEW("Host")).at)
        fields_add(to, VIEW("Host"), default_host(spec->site));
    buffer_append(to, spec->fields.at, spec->fields.size);
    if (spec->is_websocket)
        buffer_append_text(to, "Connection: Upgrade\r\nUpgrade: websocket\r\n");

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

    *request = (struct origin_request){
        .origins = origins,
        .callbacks = callbacks,
        .context = context,
        .trace = spec->trace,
        .started_ns = monotonic_ns(),
        .timeout_ms = spec->timeout_ms ? spec->timeout_ms : spec->site->settings->origin_timeout,
        .slot = {.table = origins->table,
                 .site = spec->site,
                 .loop = origins->loop,
                 .wake = {.run = on_slot_ready},
                 .memory_bytes = WAITING_BYTES},
        .advance.run = advance,
        .is_idempotent = field_is_among(spec->method, idempotent),
        .receiving_bytes = spec->is_to_peer ? WAITING_BYTES : RECEIVING_BYTES,
        .can_rewind = true,
        .is_upload_chunked = spec->body_bytes == UNKNOWN_LENGTH,
        .has_upload_ended = !spec->body_bytes,
        .response = {.is_to_head = view_equals(spec->method, VIEW("HEAD")),
                     .is_to_websocket = spec->is_websocket},
    };
    LIST_INSERT_HEAD(&origins->requests, request, entry);
    set_charge(request, WAITING_BYTES);
    write_head(&request->output, spec);
    request->output_limit = request->output.size + UPLOAD_BYTES;
    note_progress(request);
    loop_defer(origins->loop, &request->advance);
    if (!request->output.has_failed)
        return request;

    origin_cancel(request);
    return NULL;
}

int origins_new(struct loop *loop, struct origin_table *table, struct origins **origins)
{
    struct origins *made = malloc(sizeof *made);
    struct pool *pool = pool_new(loop);

    if (!made || !pool) {
        pool_free(pool);
        free(made);
        return fail_no_memory();
    }

    *made = (struct origins){loop, pool, table, .check.run = check_time};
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
