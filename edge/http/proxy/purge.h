/* Answers PURGE, once the purge is durable:
 *
 *   PURGE /path                       that URL, under both schemes and with all its variants
 *   a path that ends with a star      every URL of the host that begins with the rest of it
 *   PURGE /, Surrogate-Key: a b       every response with one of these tags
 *   PURGE *                           everything
 */
#pragma once

#include "edge/http/proxy/http_worker.h"

/* The caller has decided that this client may purge. `authorities`, between commas, are the hosts
 * whose URL is meant; NULL for the request's own. */
void purge_start(struct http_worker *http_worker, struct http_stream *stream,
                 const struct request *request, const char *authorities);
