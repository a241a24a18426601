/* Carries out a message against this node's own cache, whether a peer has sent it or the node
 * itself is the holder. */
#pragma once

#include "edge/cluster/cluster_worker.h"

/* Does what peer_ask does, for PEER_DISCARD, PEER_WRITE_CHUNK, PEER_READ_CHUNK and PEER_PURGE. The
 * message is copied, but its views must last until `answered`, which may be NULL. That follows
 * from the loop, unless this returns false. */
bool local_store_ask(struct cluster_worker *worker, const struct peer_message *message,
                     peer_answered *answered, void *context);

/* Stores or refreshes the head of a PEER_STORE, unless it has been purged since `started`. The
 * status is then 409. */
bool local_store_head(struct cluster_worker *worker, const struct peer_message *message,
                      uint64_t started, bool spares_newer, peer_answered *answered, void *context);

/* Calls local_store_ask or peer_ask. Returns whether `answered` follows. */
bool holder_ask(struct cluster_worker *worker, struct peer *holder,
                const struct peer_message *message, peer_answered *answered, void *context);
