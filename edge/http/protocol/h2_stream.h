/* One stream of HTTP/2: gathers its request, and is the stream for its response. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "edge/http/protocol/stream.h"

/* What a connection's streams share. */
struct h2_streams {
    nghttp2_session *session;
    struct connection *connection;
    struct responder *responder;
    struct task pump; /* deferred whenever the session may have something to send */
    LIST_HEAD(, h2_stream) list;

    struct read_quota *quota;
    size_t queued_bytes;  /* what the quota was last told */
    uint64_t sent_ms;     /* when any stream last sent DATA */
    uint64_t received_ms; /* when any stream last received DATA */
};

struct h2_stream;

/* Returns NULL when out of memory. */
struct h2_stream *h2_stream_new(struct h2_streams *streams, int32_t id);
void h2_stream_free(struct h2_stream *stream);

/* The request, as it comes in. */
void h2_stream_add_field(struct h2_stream *stream, struct field field);
void h2_stream_begin(struct h2_stream *stream, bool has_body);
void h2_stream_add_data(struct h2_stream *stream, struct string_view data);
void h2_stream_end_data(struct h2_stream *stream);

/* Moves the content of a DATA frame to the connection. */
void h2_stream_write_data(struct h2_stream *stream, size_t size);

/* Lets each stream's answer go on. Called outside of nghttp2's callbacks. */
void h2_streams_resume(struct h2_streams *streams);

/* Resets the streams whose client has kept them waiting too long. Returns false if a head is
 * overdue, which holds up the whole connection. */
bool h2_streams_check_time(struct h2_streams *streams);
