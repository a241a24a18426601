/* Remembers what a trace's earlier rows say about a key and its later rows leave out: the TTL of
 * its last set, and its size. */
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

/* Stores the row's TTL, or fills in the key's stored TTL if the row has none. */
int key_state_track_ttl(struct key_state *key_state, uint64_t key_id, struct trace_row *row);

/* Stores the row's size, or fills in the key's stored size if the row lacks one. The table has a
 * fixed size, so one key may displace another. */
int key_state_track_size(struct key_state *key_state, uint64_t key_id, struct trace_row *row);
