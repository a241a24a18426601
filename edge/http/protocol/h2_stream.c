#include "edge/http/protocol/h2_stream.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

/* A stream queues two frames at most, so that many together still hold little. */
enum { STREAM_OUTPUT_BYTES = 32 * 1024 };

/* About what nghttp2 keeps for a stream, apart from the head of its response. */
enum { SESSION_STREAM_BYTES = 512 };

struct h2_stream {
    struct http_stream http_stream;
    struct h2_streams *streams;
    LIST_ENTRY(h2_stream) entry;
    int32_t id;
    uint64_t progress_ms;
    size_t metered_bytes; /* taken for the stream itself and for nghttp2 */

    /* The request, until its answer begins. */
    struct request request;
    struct refusal refusal;
    struct buffer method, path, authority, fields, cookies;
    size_t head_bytes;
    bool has_begun;

    struct buffer upload;
    bool awaits_continue;
    bool has_upload_ended;
    bool is_uploading; /* the answer has yet to take the end of the body */

    struct output body;
    bool is_body_whole;
    bool is_reset_due; /* at the next check */
    bool is_reset;
};

static struct h2_stream *stream_of(struct http_stream *http_stream)
{
    return CONTAINER_OF(http_stream, struct h2_stream, http_stream);
}

static void note_progress(struct h2_stream *stream)
{
    struct loop *loop = stream->streams->connection->loop;

    stream->progress_ms = loop_now_ms(loop);
    loop_defer_last(loop, &stream->streams->pump);
}

/* A call to nghttp2 fails only for want of memory, and the stream could then hang. */
static void check(struct h2_stream *stream, int rc)
{
    if (nghttp2_is_fatal(rc))
        connection_abort(stream->streams->connection);
    note_progress(stream);
}

static void reset(struct h2_stream *stream, uint32_t error)
{
    if (!stream->is_reset)
        check(stream, nghttp2_submit_rst_stream(stream->streams->session, 0, stream->id, error));
    stream->is_reset = true;
}

/* ---- The response ---- */

static ssize_t offer_data(nghttp2_session *session, int32_t id, uint8_t *to, size_t room,
                          uint32_t *flags, nghttp2_data_source *source, void *context)
{
    struct h2_stream *stream = source->ptr;
    size_t size = MIN(room, stream->body.size);

    (void)session, (void)id, (void)to, (void)context;
    *flags = NGHTTP2_DATA_FLAG_NO_COPY;
    if (stream->is_body_whole && size == stream->body.size)
        *flags |= NGHTTP2_DATA_FLAG_EOF;
    return size || stream->is_body_whole ? (ssize_t)size : NGHTTP2_ERR_DEFERRED;
}

void h2_stream_write_data(struct h2_stream *stream, size_t size)
{
    (void)output_move(&stream->body, connection_output(stream->streams->connection), size);
    stream->progress_ms = stream->streams->sent_ms = loop_now_ms(stream->streams->connection->loop);
}

static nghttp2_nv pair_of(struct string_view name, struct string_view value)
{
    return (nghttp2_nv){(uint8_t *)name.at, (uint8_t *)value.at, name.size, value.size, 0};
}

static void add_pair(struct buffer *pairs, struct string_view name, struct string_view value)
{
    nghttp2_nv pair = pair_of(name, value);

    buffer_append(pairs, &pair, sizeof pair);
}

static struct string_view spell_number(char *text, uint64_t number)
{
    return (struct string_view){text, (size_t)(write_number(text, number) - text)};
}

static void add_fields(struct buffer *pairs, struct string_view fields)
{
    for (struct field field; fields_next(&fields, &field);)
        add_pair(pairs, field.name, field.value);
}

/* nghttp2 copies the pairs, and puts their names in lower case. */
static void charge_copy(struct h2_stream *stream, size_t bytes)
{
    stream->metered_bytes += bytes;
    memory_quota_take(bytes);
}

static void send_interim(struct http_stream *http_stream, unsigned status,
                         struct string_view fields)
{
    struct h2_stream *stream = stream_of(http_stream);
    char digits[NUMBER_DIGITS];
    struct buffer pairs = {0};

    add_pair(&pairs, VIEW(":status"), spell_number(digits, status));
    add_fields(&pairs, fields);
    charge_copy(stream, pairs.size + fields.size);
    check(stream, pairs.has_failed ? NGHTTP2_ERR_NOMEM
                                   : nghttp2_submit_headers(stream->streams->session, 0, stream->id,
                                                            NULL, (void *)pairs.data,
                                                            pairs.size / sizeof(nghttp2_nv), NULL));
    buffer_free(&pairs);
}

static void send_head(struct http_stream *http_stream, const struct response *response)
{
    struct h2_stream *stream = stream_of(http_stream);
    nghttp2_data_provider provider = {.source.ptr = stream, .read_callback = offer_data};
    char status[NUMBER_DIGITS];
    char length[NUMBER_DIGITS];
    struct buffer pairs = {0};

    add_pair(&pairs, VIEW(":status"), spell_number(status, response->status));
    add_fields(&pairs, response->fields[0]);
    add_fields(&pairs, response->fields[1]);
    if (response->length != UNKNOWN_LENGTH)
        add_pair(&pairs, VIEW("content-length"), spell_number(length, response->length));

    charge_copy(stream, pairs.size + response->fields[0].size + response->fields[1].size);

    /* While the answer takes an upload the stream stays open, or its close would lose the rest. */
    bool ends_later = response->has_body || stream->is_uploading;

    stream->awaits_continue = false;
    check(stream, pairs.has_failed
                      ? NGHTTP2_ERR_NOMEM
                      : nghttp2_submit_response(stream->streams->session, stream->id,
                                                (void *)pairs.data, pairs.size / sizeof(nghttp2_nv),
                                                ends_later ? &provider : NULL));
    buffer_free(&pairs);
}

static void send_body(struct http_stream *http_stream, struct chunk *chunk, struct string_view data)
{
    struct h2_stream *stream = stream_of(http_stream);

    output_share(&stream->body, chunk, data.at, data.size);
    stream->streams->queued_bytes += data.size;
    read_quota_set_queued(stream->streams->quota, stream->streams->queued_bytes);
    check(stream, stream->body.has_failed
                      ? NGHTTP2_ERR_NOMEM
                      : nghttp2_session_resume_data(stream->streams->session, stream->id));
}

static void finish(struct http_stream *http_stream, bool is_whole)
{
    struct h2_stream *stream = stream_of(http_stream);

    http_stream->answer_callbacks = NULL;
    stream->is_body_whole = is_whole && !stream->body.has_failed;
    if (stream->is_body_whole)
        check(stream, nghttp2_session_resume_data(stream->streams->session, stream->id));
    else
        reset(stream, NGHTTP2_INTERNAL_ERROR);
}

static bool has_room(const struct http_stream *http_stream)
{
    return stream_of((struct http_stream *)http_stream)->body.size < STREAM_OUTPUT_BYTES;
}

static void want_upload(struct http_stream *http_stream)
{
    struct h2_stream *stream = stream_of(http_stream);

    if (stream->awaits_continue)
        send_interim(http_stream, 100, (struct string_view){0});
    note_progress(stream);
    stream->awaits_continue = false;
}

static const struct stream_callbacks stream_callbacks = {send_interim, send_head, send_body,
                                                         finish,       has_room,  want_upload};

/* ---- The request ---- */

static void keep_pseudo_field(struct h2_stream *stream, struct field field)
{
    struct buffer *kept = view_is(field.name, ":method")      ? &stream->method
                          : view_is(field.name, ":path")      ? &stream->path
                          : view_is(field.name, ":authority") ? &stream->authority
                                                              : NULL;
    if (kept)
        buffer_append(kept, field.value.at, field.value.size);
}

/* Returns what is wrong with it. */
static struct refusal keep_field(struct h2_stream *stream, struct field field)
{
    if (!field_is_token(field.name) || !field_is_value(field.value))
        return (struct refusal){400, "a field is malformed"};

    /* Clients send each cookie as a field of its own, and HTTP/1.1 wants them in one. */
    if (view_is(field.name, "cookie")) {
        buffer_append_text(&stream->cookies, stream->cookies.size ? "; " : "");
        buffer_append(&stream->cookies, field.value.at, field.value.size);
        return (struct refusal){0};
    }

    if (view_is(field.name, "host") && !stream->authority.size)
        buffer_append(&stream->authority, field.value.at, field.value.size);
    if (view_is(field.name, "host") &&
        !view_matches(field.value, view_of_buffer(&stream->authority)))
        return (struct refusal){400, "Host and :authority differ"};

    fields_add(&stream->fields, field.name, field.value);
    return request_note_field(&stream->request, field);
}

void h2_stream_add_field(struct h2_stream *stream, struct field field)
{
    if (stream->has_begun || stream->refusal.status)
        return;

    stream->head_bytes += field.name.size + field.value.size + 4;
    if (view_is(field.name, ":path") && field.value.size > MAX_TARGET_BYTES)
        stream->refusal = (struct refusal){414, "the target is longer than 8 KiB"};
    else if (stream->head_bytes > MAX_HEAD_BYTES)
        stream->refusal = (struct refusal){431, "the head is longer than 32 KiB"};
    else if (field.name.size && field.name.at[0] == ':')
        keep_pseudo_field(stream, field);
    else
        stream->refusal = keep_field(stream, field);
}

static bool head_has_failed(const struct h2_stream *stream)
{
    return stream->method.has_failed || stream->path.has_failed || stream->authority.has_failed ||
           stream->fields.has_failed || stream->cookies.has_failed;
}

static void free_head(struct h2_stream *stream)
{
    buffer_free(&stream->method);
    buffer_free(&stream->path);
    buffer_free(&stream->authority);
    buffer_free(&stream->fields);
    buffer_free(&stream->cookies);
}

void h2_stream_begin(struct h2_stream *stream, bool has_body)
{
    struct request *request = &stream->request;
    struct responder *responder = stream->streams->responder;

    if (stream->cookies.size) {
        fields_add(&stream->fields, VIEW("cookie"), view_of_buffer(&stream->cookies));
        request->traits |= HAS_COOKIE;
    }
    if (head_has_failed(stream))
        stream->refusal = (struct refusal){503, "out of memory"};

    request->method = view_of_buffer(&stream->method);
    request->target = view_of_buffer(&stream->path);
    request->authority = view_of_buffer(&stream->authority);
    request->fields =
        stream->refusal.status ? (struct string_view){0} : view_of_buffer(&stream->fields);
    request->version = 20;
    request->is_secure = stream->streams->connection->tls != NULL;
    if (has_body && !(request->traits & HAS_CONTENT_LENGTH))
        request->body_bytes = UNKNOWN_LENGTH;

    stream->has_begun = true;
    stream->has_upload_ended = !has_body;
    stream->is_uploading = request->body_bytes != 0;
    stream->awaits_continue = has_body && (request->traits & HAS_EXPECT);
    responder->begin(responder, &stream->http_stream, request,
                     stream->refusal.status ? stream->refusal : request_check(request));
    free_head(stream);
}

void h2_stream_add_data(struct h2_stream *stream, struct string_view data)
{
    stream->streams->received_ms = loop_now_ms(stream->streams->connection->loop);
    buffer_append(&stream->upload, data.at, data.size);
    check(stream, stream->upload.has_failed ? NGHTTP2_ERR_NOMEM : 0);
}

void h2_stream_end_data(struct h2_stream *stream)
{
    stream->has_upload_ended = true;
    note_progress(stream);
}

/* The client's window opens again only as the answer takes the bytes. */
static void pass_upload(struct h2_stream *stream)
{
    struct string_view data = view_of_buffer(&stream->upload);
    size_t taken = data.size;

    if (stream->upload.has_failed)
        return;
    if (stream->http_stream.answer_callbacks && stream->is_uploading &&
        (data.size || stream->has_upload_ended))
        taken = stream->http_stream.answer_callbacks->upload(&stream->http_stream, data,
                                                             stream->has_upload_ended);
    if (stream->has_upload_ended && taken == data.size)
        stream->is_uploading = false;

    if (taken) {
        buffer_consume(&stream->upload, taken);
        check(stream, nghttp2_session_consume(stream->streams->session, stream->id, taken));
    }
}

/* ---- All of a connection's streams ---- */

static bool has_send_window(const struct h2_stream *stream)
{
    return nghttp2_session_get_stream_remote_window_size(stream->streams->session, stream->id) > 0;
}

/* A client may leave some streams unread until it has another, so while memory allows, streams that
 * it has paused do not count. */
static void count_queued(struct h2_streams *streams)
{
    bool counts_paused = memory_quota_is_short();

    streams->queued_bytes = 0;
    for (const struct h2_stream *stream = LIST_FIRST(&streams->list); stream;
         stream = LIST_NEXT(stream, entry)) {
        if (stream->body.size && (counts_paused || has_send_window(stream)))
            streams->queued_bytes += stream->body.size;
    }
    read_quota_set_queued(streams->quota, streams->queued_bytes);
}

static bool has_sent_response(const struct h2_stream *stream)
{
    return nghttp2_session_get_stream_local_close(stream->streams->session, stream->id) == 1;
}

/* A client that has closed its side will never send the rest of its request. */
static bool is_request_truncated(const struct h2_stream *stream)
{
    const struct connection *connection = stream->streams->connection;

    return connection->has_input_ended && !connection->input.size && !stream->has_upload_ended &&
           (!stream->is_body_whole || has_sent_response(stream));
}

/* After a whole response, a reset tells the client to stop sending (RFC 9113, section 8.1). It
 * waits for one more check, because curl 7.88 drops a response that arrives together with a reset.
 */
static void stop_needless_upload(struct h2_stream *stream)
{
    if (stream->is_reset_due)
        reset(stream, NGHTTP2_NO_ERROR);
    stream->is_reset_due = has_sent_response(stream);
}

void h2_streams_resume(struct h2_streams *streams)
{
    count_queued(streams);
    for (struct h2_stream *stream = LIST_FIRST(&streams->list); stream;
         stream = LIST_NEXT(stream, entry)) {
        if (is_request_truncated(stream))
            reset(stream, NGHTTP2_CANCEL);
        pass_upload(stream);
        if (stream->http_stream.answer_callbacks && has_room(&stream->http_stream))
            stream->http_stream.answer_callbacks->resume(&stream->http_stream);
    }
}

/* Streams share the connection, so one that could move is not stalled while others do. */
static bool is_stalled(const struct h2_stream *stream, uint64_t now_ms, uint64_t limit_ms)
{
    const struct h2_streams *streams = stream->streams;

    /* No window opens again once the client's input has ended. */
    if (stream->body.size && streams->connection->has_input_ended &&
        (!has_send_window(stream) || nghttp2_session_get_remote_window_size(streams->session) <= 0))
        return true;
    if (stream->body.size)
        return now_ms - MAX(stream->progress_ms, has_send_window(stream) ? streams->sent_ms : 0) >
               limit_ms;
    if (!stream->has_upload_ended && !stream->upload.size)
        return now_ms - MAX(stream->progress_ms, streams->received_ms) > limit_ms;
    return false;
}

bool h2_streams_check_time(struct h2_streams *streams)
{
    uint64_t now_ms = loop_now_ms(streams->connection->loop);
    uint64_t limit_ms = streams->connection->connections->patience_ms;

    /* Uploads that an origin has yet to take can fill the window, and then nothing can come. */
    if (nghttp2_session_get_local_window_size(streams->session) <= 0)
        streams->received_ms = now_ms;
    count_queued(streams);

    for (struct h2_stream *stream = LIST_FIRST(&streams->list); stream;
         stream = LIST_NEXT(stream, entry)) {
        uint64_t waited_ms = now_ms - stream->progress_ms;

        if (!stream->has_begun && waited_ms > streams->responder->header_timeout_ms)
            return false;
        stop_needless_upload(stream);
        if (stream->has_begun && is_stalled(stream, now_ms, limit_ms))
            reset(stream, NGHTTP2_CANCEL);
    }
    return true;
}

struct h2_stream *h2_stream_new(struct h2_streams *streams, int32_t id)
{
    struct h2_stream *stream = calloc(1, sizeof *stream);
    if (!stream)
        return NULL;

    stream->http_stream = (struct http_stream){
        .callbacks = &stream_callbacks, .connection = streams->connection, .quota = streams->quota};
    stream->streams = streams;
    stream->id = id;
    stream->progress_ms = loop_now_ms(streams->connection->loop);
    LIST_INSERT_HEAD(&streams->list, stream, entry);
    stream->metered_bytes = sizeof *stream + SESSION_STREAM_BYTES;
    memory_quota_take(stream->metered_bytes);
    return stream;
}

void h2_stream_free(struct h2_stream *stream)
{
    if (stream->http_stream.answer_callbacks)
        stream->http_stream.answer_callbacks->abandon(&stream->http_stream);
    if (stream->upload.size)
        check(stream,
              nghttp2_session_consume_connection(stream->streams->session, stream->upload.size));

    LIST_REMOVE(stream, entry);
    free_head(stream);
    buffer_free(&stream->upload);
    output_free(&stream->body);
    memory_quota_return(stream->metered_bytes);
    free(stream);
}
