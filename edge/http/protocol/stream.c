#include "edge/http/protocol/stream.h"

#include <stdio.h>

#include "edge/http/protocol/date.h"

size_t http_stream_ignore_upload(struct http_stream *stream, struct string_view data, bool is_last)
{
    (void)stream, (void)is_last;
    return data.size;
}

void http_stream_ignore_room(struct http_stream *stream)
{
    (void)stream;
}

void http_stream_reply(struct http_stream *stream, const struct request *request, unsigned status,
                       struct string_view fields, struct string_view body)
{
    char usual[160];

    (void)snprintf(usual, sizeof usual,
                   "Date: %s\r\nCache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n",
                   date_format(loop_wall_ms(stream->connection->loop) / 1000).text);

    struct response response = {
        status, {view_of(usual), fields}, body.size, !request_is(request, "HEAD")};
    stream->callbacks->send_head(stream, &response);
    if (response.has_body)
        stream->callbacks->send_body(stream, NULL, body);
    stream->callbacks->finish(stream, true);
}

size_t http_stream_reply_text(struct http_stream *stream, const struct request *request,
                              unsigned status, struct string_view fields, const char *text)
{
    struct buffer all_fields = {0};
    struct buffer body = {0};

    buffer_append_text(&all_fields, "Content-Type: text/plain; charset=utf-8\r\n");
    buffer_append(&all_fields, fields.at, fields.size);
    buffer_printf(&body, "%s\n", text);
    http_stream_reply(stream, request, status, view_of_buffer(&all_fields), view_of_buffer(&body));

    size_t size = request_is(request, "HEAD") ? 0 : body.size;
    buffer_free(&all_fields);
    buffer_free(&body);
    return size;
}
