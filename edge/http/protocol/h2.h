/* Serves HTTP/2 on a connection, through nghttp2. */
#pragma once

#include "edge/http/protocol/stream.h"

enum { H2_PREFACE_BYTES = 24, H2_MAX_STREAMS = 100 };

/* Whether `input` agrees with the client's preface, as far as both go. */
bool h2_may_begin_with(struct string_view input);

/* Takes over a connection whose unconsumed input begins with the preface. */
void h2_accept(struct connection *connection, struct responder *responder);
