/* A WebSocket after its handshake: passes bytes both ways between a client and an origin, without
 * looking at them. Each direction stops reading while the other side is slow to take its bytes. */
#pragma once

#include "edge/http/fetch/origin.h"
#include "edge/http/protocol/stream.h"

struct tunnel {
    /* The caller sets these, and the rest starts as zeroes. */
    struct http_stream *stream;
    void (*done)(struct tunnel *tunnel); /* the origin's side has closed, failed or timed out */

    struct origin_request *request; /* NULL unless the tunnel is open */
    uint64_t sent_bytes;            /* to the client */
    bool is_paused;
};

/* Takes over a request that was upgraded. The caller has sent the client its 101. */
void tunnel_start(struct tunnel *tunnel, struct origin_request *request);

/* Offers bytes from the client, and returns how many were taken. `done` may come from within. */
size_t tunnel_upload(struct tunnel *tunnel, struct string_view data, bool is_last);

/* The stream has room again. */
void tunnel_resume(struct tunnel *tunnel);

/* Closes the origin's side, if it is open. No callback follows. */
void tunnel_close(struct tunnel *tunnel);
