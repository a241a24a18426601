#include "edge/http/tunnel/tunnel.h"

#include "edge/net/memory_quota.h"

/* An idle tunnel holds no buffer, so very many are admitted, and they may all fill up at once.
 * Those that carry data while memory is overdrawn are closed. */

static enum body_result on_body(void *context, struct string_view data)
{
    struct tunnel *tunnel = context;
    struct http_stream *stream = tunnel->stream;

    if (memory_quota_is_overdrawn())
        return BODY_REFUSED;

    tunnel->is_paused = !stream->callbacks->has_room(stream);
    if (tunnel->is_paused)
        return BODY_PAUSED;

    stream->callbacks->send_body(stream, NULL, data);
    tunnel->sent_bytes += data.size;
    return BODY_TAKEN;
}

size_t tunnel_upload(struct tunnel *tunnel, struct string_view data, bool is_last)
{
    if (!memory_quota_is_overdrawn())
        return origin_upload(tunnel->request, data, is_last);

    tunnel_close(tunnel);
    tunnel->done(tunnel);
    return data.size;
}

static void on_want_upload(void *context)
{
    struct tunnel *tunnel = context;

    tunnel->stream->callbacks->want_upload(tunnel->stream);
}

static void on_end(void *context, unsigned failure)
{
    struct tunnel *tunnel = context;

    /* WebSocket has its own closing handshake, so the client can tell a failure from a close. */
    (void)failure;
    tunnel->request = NULL;
    tunnel->done(tunnel);
}

void tunnel_start(struct tunnel *tunnel, struct origin_request *request)
{
    static const struct origin_callbacks callbacks = {
        .body = on_body, .want_upload = on_want_upload, .end = on_end};

    tunnel->request = request;
    origin_hand_over(request, &callbacks, tunnel);
}

void tunnel_resume(struct tunnel *tunnel)
{
    if (tunnel->is_paused)
        origin_resume(tunnel->request);
    tunnel->is_paused = false;
}

void tunnel_close(struct tunnel *tunnel)
{
    if (tunnel->request)
        origin_cancel(tunnel->request);
    tunnel->request = NULL;
}
