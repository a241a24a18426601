/* Keeps the data sub-chunks that a node has recently read, so that a hot large body needs no peer.
 * It is a cache of its own, without devices, so no call waits. A key has its response's id, so
 * nothing here needs purging. Safe from any thread. `rows` may be NULL, and then holds nothing. */
#pragma once

#include "edge/cluster/chunk_format.h"
#include "edge/http/store/keys.h"

/* The result is NULL if `memory_bytes` is too little to be of use. Close it with weir_close. */
int hot_rows_open(uint64_t memory_bytes, weir **rows);

/* One data sub-chunk, without padding. */
struct hot_piece {
    const struct cache_key *cache_key;
    uint64_t id;
    uint64_t start; /* in the body */
    size_t size;
};

/* Returns NULL for a miss. */
struct chunk *hot_rows_get(weir *rows, const struct hot_piece *piece);
bool hot_rows_contain(weir *rows, const struct hot_piece *piece);
void hot_rows_put(weir *rows, const struct hot_piece *piece, const void *data);
