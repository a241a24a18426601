#include "edge/http/protocol/stream.h"

#include <stdio.h>

#include "edge/http/protocol/date.h"

void channel_reply(struct channel *channel, const struct request *request, unsigned status,
                   struct view fields, struct view body)
{
    char usual[160];

    (void)snprintf(usual, sizeof usual,
                   "Date: %s\r\nCache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n",
                   date_format(loop_wall_ms(channel->link->loop) / 1000).text);

    struct response response = {
        status, {view_of(usual), fields}, body.size, !request_is(request, "HEAD")};
    channel->calls->send_head(channel, &response);
    if (response.has_body)
        channel->calls->send_body(channel, NULL, body);
    channel->calls->finish(channel, true);
}

size_t channel_reply_text(struct channel *channel, const struct request *request, unsigned status,
                          struct view fields, const char *text)
{
    struct buffer all_fields = {0};
    struct buffer body = {0};

    buffer_append_text(&all_fields, "Content-Type: text/plain; charset=utf-8\r\n");
    buffer_append(&all_fields, fields.at, fields.size);
    buffer_printf(&body, "%s\n", text);
    channel_reply(channel, request, status, view_of_buffer(&all_fields), view_of_buffer(&body));

    size_t size = request_is(request, "HEAD") ? 0 : body.size;
    buffer_free(&all_fields);
    buffer_free(&body);
    return size;
}
