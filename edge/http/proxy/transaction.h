/* Answers one request: looks in the cache, goes to the origin if it must, and sends the response.
 */
#pragma once

#include "edge/http/proxy/http_worker.h"

enum request_source {
    SOURCE_CLIENT,
    SOURCE_PASSED, /* a client, after no holder in the cluster has served it */
    SOURCE_PEER,   /* another node, on behalf of its client */
    SOURCE_HEDGE,  /* a peer that is waiting for the lead too, and so wants only a hit */
};

struct requester {
    const struct address *address; /* the client's, also when a peer has forwarded the request */
    bool is_trusted;               /* it is a proxy whose forwarding fields are passed on */
    enum request_source source;
};

/* `request` has passed request_check, and is copied. */
void transaction_start(struct http_worker *http_worker, struct http_stream *stream,
                       const struct request *request, const struct site *site,
                       const struct requester *requester);
