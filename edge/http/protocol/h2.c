#include "edge/http/protocol/h2.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "edge/http/protocol/h2_stream.h"
#include "edge/net/memory_quota.h"

enum { FRAME_HEAD_BYTES = 9, CHECK_MS = 500, CONNECTION_WINDOW_BYTES = 256 * 1024 };

struct h2 {
    struct h2_streams streams;
    uint64_t active_ms; /* when it last had a stream */
    bool owes_goaway;
};

bool h2_may_begin_with(struct string_view input)
{
    _Static_assert(H2_PREFACE_BYTES == NGHTTP2_CLIENT_MAGIC_LEN, "the preface is nghttp2's");

    return !input.size ||
           memcmp(input.at, NGHTTP2_CLIENT_MAGIC, MIN(input.size, H2_PREFACE_BYTES)) == 0;
}

/* ---- nghttp2's callbacks ---- */

static struct h2_stream *find_stream(nghttp2_session *session, int32_t id)
{
    return nghttp2_session_get_stream_user_data(session, id);
}

static int on_begin_headers(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    struct h2 *h2 = context;

    if (frame->hd.type != NGHTTP2_HEADERS || frame->headers.cat != NGHTTP2_HCAT_REQUEST)
        return 0;

    /* Even a 503 takes memory until it is read. A refused stream may be asked for again. */
    struct h2_stream *stream =
        memory_quota_is_overdrawn() ? NULL : h2_stream_new(&h2->streams, frame->hd.stream_id);
    if (!stream)
        return nghttp2_submit_rst_stream(session, 0, frame->hd.stream_id, NGHTTP2_REFUSED_STREAM) <
                       0
                   ? NGHTTP2_ERR_CALLBACK_FAILURE
                   : NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    return nghttp2_session_set_stream_user_data(session, frame->hd.stream_id, stream);
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_size, const uint8_t *value, size_t value_size, uint8_t flags,
                     void *context)
{
    struct h2_stream *stream = find_stream(session, frame->hd.stream_id);

    (void)flags, (void)context;
    if (stream)
        h2_stream_add_field(stream, (struct field){{(const char *)name, name_size},
                                                   {(const char *)value, value_size}});
    return 0;
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    struct h2_stream *stream = find_stream(session, frame->hd.stream_id);
    bool ends = frame->hd.flags & NGHTTP2_FLAG_END_STREAM;

    (void)context;
    if (!stream || (frame->hd.type != NGHTTP2_HEADERS && frame->hd.type != NGHTTP2_DATA))
        return 0;

    if (frame->hd.type == NGHTTP2_HEADERS && frame->headers.cat == NGHTTP2_HCAT_REQUEST)
        h2_stream_begin(stream, !ends);
    else if (ends)
        h2_stream_end_data(stream);
    return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *data,
                   size_t size, void *context)
{
    struct h2_stream *stream = find_stream(session, id);

    (void)flags, (void)context;
    if (!stream)
        return nghttp2_session_consume_connection(session, size);
    h2_stream_add_data(stream, (struct string_view){(const char *)data, size});
    return 0;
}

static int on_stream_close(nghttp2_session *session, int32_t id, uint32_t error, void *context)
{
    struct h2_stream *stream = find_stream(session, id);
    struct h2 *h2 = context;

    (void)error;
    h2->active_ms = loop_now_ms(h2->streams.connection->loop);
    if (stream)
        h2_stream_free(stream);
    return 0;
}

/* Otherwise the client would wait for ever for a response whose head was too large to send. */
static int on_frame_not_sent(nghttp2_session *session, const nghttp2_frame *frame, int error,
                             void *context)
{
    (void)context;
    if (frame->hd.type != NGHTTP2_HEADERS || error != NGHTTP2_ERR_FRAME_SIZE_ERROR)
        return 0;
    return nghttp2_submit_rst_stream(session, 0, frame->hd.stream_id, NGHTTP2_INTERNAL_ERROR);
}

static ssize_t write_frames(nghttp2_session *session, const uint8_t *data, size_t size, int flags,
                            void *context)
{
    struct connection *connection = ((struct h2 *)context)->streams.connection;

    (void)session, (void)flags;
    if (!connection_has_room(connection))
        return NGHTTP2_ERR_WOULDBLOCK;
    output_copy(connection_output(connection), data, size);
    return (ssize_t)size;
}

static int write_data_frame(nghttp2_session *session, nghttp2_frame *frame, const uint8_t *head,
                            size_t size, nghttp2_data_source *source, void *context)
{
    ssize_t rc = write_frames(session, head, FRAME_HEAD_BYTES, 0, context);

    (void)frame;
    if (rc < 0)
        return (int)rc;
    h2_stream_write_data(source->ptr, size);
    return 0;
}

/* ---- The connection's callbacks ---- */

static void pump(struct task *task)
{
    struct h2_streams *streams = CONTAINER_OF(task, struct h2_streams, pump);
    nghttp2_session *session = streams->session;

    if (nghttp2_session_send(session) < 0) {
        connection_abort(streams->connection);
        return;
    }

    h2_streams_resume(streams);
    if ((!nghttp2_session_want_read(session) && !nghttp2_session_want_write(session)) ||
        (streams->connection->has_input_ended && LIST_EMPTY(&streams->list)))
        connection_close(streams->connection);
}

static void pump_soon(void *context)
{
    struct h2_streams *streams = &((struct h2 *)context)->streams;

    loop_defer_last(streams->connection->loop, &streams->pump);
}

static size_t receive(void *context, const uint8_t *data, size_t size)
{
    struct h2 *h2 = context;

    /* A client that asks without reading waits here. */
    if (!connection_has_room(h2->streams.connection) &&
        nghttp2_session_get_outbound_queue_size(h2->streams.session) > 4 * (size_t)H2_MAX_STREAMS)
        return 0;

    if (nghttp2_session_mem_recv(h2->streams.session, data, size) < 0)
        connection_abort(h2->streams.connection);
    pump_soon(h2);
    return size;
}

static void on_drained(void *context)
{
    pump_soon(context);
    connection_replay(((struct h2 *)context)->streams.connection);
}

/* The first GOAWAY only stops the client from opening streams. Those that are on their way are
 * still served, and the second GOAWAY names the last of them (RFC 9113, section 6.8). */
static void wind_down(void *context)
{
    enum { LAST_STREAM_GRACE_MS = 250 };
    struct h2 *h2 = context;

    h2->owes_goaway = true;
    connection_set_timeout(h2->streams.connection, LAST_STREAM_GRACE_MS);
    if (nghttp2_submit_shutdown_notice(h2->streams.session) < 0)
        connection_abort(h2->streams.connection);
    pump_soon(h2);
}

static void send_last_goaway(struct h2 *h2)
{
    nghttp2_session *session = h2->streams.session;

    h2->owes_goaway = false;

    if (nghttp2_submit_goaway(session, 0, nghttp2_session_get_last_proc_stream_id(session),
                              NGHTTP2_NO_ERROR, NULL, 0) < 0)
        connection_abort(h2->streams.connection);
    pump_soon(h2);
}

static void check_time(void *context)
{
    struct h2 *h2 = context;
    struct h2_streams *streams = &h2->streams;
    uint64_t idle_ms = loop_now_ms(streams->connection->loop) - h2->active_ms;
    bool is_idle = LIST_EMPTY(&streams->list) && idle_ms >= streams->responder->client_timeout_ms;

    connection_set_timeout(streams->connection, CHECK_MS);
    if (h2->owes_goaway)
        send_last_goaway(h2);

    /* A client whose input has ended may be gone. If so, sending it something fails. */
    if (streams->connection->has_input_ended && nghttp2_submit_ping(streams->session, 0, NULL) == 0)
        pump_soon(h2);
    if (!is_idle && h2_streams_check_time(streams))
        return;

    if (nghttp2_session_terminate_session(streams->session, NGHTTP2_NO_ERROR) < 0)
        connection_abort(streams->connection);
    pump_soon(h2);
}

static void on_closed(void *context)
{
    struct h2 *h2 = context;

    while (!LIST_EMPTY(&h2->streams.list))
        h2_stream_free(LIST_FIRST(&h2->streams.list));
    read_quota_close(h2->streams.quota);
    task_cancel(&h2->streams.pump);
    nghttp2_session_del(h2->streams.session);
    free(h2);
}

/* ---- Beginning ---- */

static int make_session(struct h2 *h2, nghttp2_session_callbacks *callbacks, nghttp2_option *option)
{
    static const nghttp2_settings_entry limits[] = {
        {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, H2_MAX_STREAMS},
        {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, MAX_HEAD_BYTES},
    };

    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin_headers);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_close);
    nghttp2_session_callbacks_set_on_frame_not_send_callback(callbacks, on_frame_not_sent);
    nghttp2_session_callbacks_set_send_callback(callbacks, write_frames);
    nghttp2_session_callbacks_set_send_data_callback(callbacks, write_data_frame);
    nghttp2_option_set_no_auto_window_update(option, 1);
    nghttp2_option_set_no_closed_streams(option, 1);
    nghttp2_option_set_max_send_header_block_length(option, 4 * (size_t)MAX_HEAD_BYTES);

    int rc = nghttp2_session_server_new2(&h2->streams.session, callbacks, h2, option);
    if (rc == 0)
        rc = nghttp2_submit_settings(h2->streams.session, 0, limits, COUNT_OF(limits));
    return rc < 0 ? rc
                  : nghttp2_session_set_local_window_size(h2->streams.session, 0, 0,
                                                          CONNECTION_WINDOW_BYTES);
}

void h2_accept(struct connection *connection, struct responder *responder)
{
    static const struct connection_handler handler = {receive, on_drained, check_time, wind_down,
                                                      on_closed};
    struct h2 *h2 = calloc(1, sizeof *h2);
    nghttp2_session_callbacks *callbacks = NULL;
    nghttp2_option *option = NULL;

    connection_attach(connection, h2 ? &handler : NULL, h2);
    connection_set_timeout(connection, CHECK_MS);
    if (h2) {
        h2->streams =
            (struct h2_streams){.connection = connection, .responder = responder, .pump.run = pump};
        h2->streams.quota = read_quota_new();
        h2->active_ms = loop_now_ms(connection->loop);
    }
    if (!h2 || !h2->streams.quota || nghttp2_session_callbacks_new(&callbacks) < 0 ||
        nghttp2_option_new(&option) < 0 || make_session(h2, callbacks, option) < 0)
        connection_abort(connection);

    nghttp2_session_callbacks_del(callbacks);
    nghttp2_option_del(option);
}
