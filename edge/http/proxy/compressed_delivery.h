/* Has a delivery send the compressed copy of its entry's body: from the cache if it is there, and
 * otherwise from a compression.
 *
 * A copy is an entry of its own, with no fields. It is found only by way of the original, and is
 * used only if it has the original's id. So it is fresh, revalidated and purged with the original,
 * and needs no rules of its own. */
#pragma once

#include "edge/http/proxy/compression.h"
#include "edge/http/proxy/reply.h"

/* Takes the place of delivery_start for a reply that has a coding. Before the head is sent, it sets
 * the reply's `coded_length`, or changes its coding to the identity if memory is short.
 * `is_shared`: the original is in the cache, or on its way there. */
void compressed_delivery_start(struct delivery *delivery, struct compressor *compressor,
                               struct reply *reply, bool is_shared);
