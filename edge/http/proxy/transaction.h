/* Answers one request: looks in the cache, goes to the origin if it must, and sends the response.
 */
#pragma once

#include "edge/http/proxy/http_worker.h"

/* `request` has passed request_check, and is copied. */
void transaction_start(struct http_worker *http_worker, struct http_stream *stream,
                       const struct request *request, const struct site *site, bool is_trusted);
