/* Finds the client behind trusted proxies, from X-Forwarded-For, Forwarded (RFC 7239) or X-Real-IP.
 *
 * Each proxy appends the address that it heard from, and a client can forge all that comes before.
 * So the client is the last address of a field that is no trusted proxy's, or else the first. The
 * fields are ignored unless `peer` itself is among `proxies`. */
#pragma once

#include "edge/net/address.h"
#include "edge/net/string_view.h"

/* The client by the first of the three fields that names one, or else `peer`. */
struct address forwarded_client(const struct subnets *proxies, const struct address *peer,
                                struct string_view fields);

/* Whether the client is certainly among `allowed`. A proxy may write one field and pass on a forged
 * other, so each of the three that is present must name an allowed client. */
bool forwarded_client_is_among(const struct subnets *allowed, const struct subnets *proxies,
                               const struct address *peer, struct string_view fields);
