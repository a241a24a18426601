/* Answers one request: looks in the cache, goes to the origin if it must, and sends the response.
 */
#pragma once

#include "edge/http/proxy/http_worker.h"

/* `request` has passed request_check, and is copied. */
void exchange_start(struct station *station, struct channel *channel, const struct request *request,
                    const struct site *site, bool is_trusted);
