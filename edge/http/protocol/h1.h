/* Serves HTTP/1.0 and 1.1 on a connection, one request at a time, and hands a client that opens
 * with the preface of HTTP/2 over to h2.h. */
#pragma once

#include "edge/http/protocol/stream.h"

void h1_accept(struct connection *connection, struct responder *responder);
