/* Answers the requests that come on the peer listener. */
#pragma once

#include "edge/cluster/cluster_worker.h"

/* As struct responder describes `begin`. The responder is that of a cluster_worker. */
void peer_server_begin(struct responder *responder, struct http_stream *stream,
                       const struct request *head, struct refusal refusal);
