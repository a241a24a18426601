/* Parses the header with which a load balancer tells the client's address, at the start of a
 * connection: versions 1 (text) and 2 (binary) of HAProxy's PROXY protocol. */
#pragma once

#include <sys/types.h>

#include "edge/net/address.h"
#include "edge/net/string_view.h"

/* The limit for version 2, whose extensions are skipped. Version 1 has at most 107 bytes. */
enum { PROXY_HEADER_MAX_BYTES = 4096 };

/* Returns the size of the header that `input` begins with, 0 if it needs more bytes, or -EPROTO.
 * `client` changes only if the header is whole and names a TCP client. The header of a balancer's
 * own health check, for example, names none. */
ssize_t proxy_header_parse(struct string_view input, struct address *client);
