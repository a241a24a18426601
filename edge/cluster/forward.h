/* Sends a client's request to the lead of its bucket, and relays the response.
 *
 * If the lead is late, the other head holder is asked too, but only for a hit, so that a miss still
 * makes one origin request. If the lead fails or declines, the other holder leads. If that fails
 * too, the request passes to the origin from here. This node logs and counts the request. */
#pragma once

#include "edge/cluster/cluster_worker.h"

/* As struct cluster_hooks describes `route`. */
enum route forward_route(struct cluster_hooks *hooks, struct http_stream *stream,
                         const struct client *client);
