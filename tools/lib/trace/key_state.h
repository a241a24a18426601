/* What earlier rows said of a key and later ones leave out: the TTL of its last set, and its size.
 */
#pragma once

#include "tools/lib/trace/format.h"
#include "tools/lib/trace/key_map.h"

/* Starts zeroed. */
struct key_state {
    struct key_map ttls;
    size_t max_ttls;         /* 0: no bound */
    uint64_t forgotten_ids;  /* so many of the highest ids have no TTL kept */
    uint32_t latest_get_ttl; /* among the keys that are kept */
    uint64_t *sizes;
};

void key_state_free(struct key_state *key_state);

/* Notes the row's TTL, or gives it the one noted. */
int key_state_track_ttl(struct key_state *key_state, uint64_t key_id, struct trace_row *row);

/* The same for its size, in a table of fixed size where a key may push out another. */
int key_state_track_size(struct key_state *key_state, uint64_t key_id, struct trace_row *row);
