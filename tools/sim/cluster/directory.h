/* Records where each object of a simulated cluster was last written. A FIFO log holds just the last
 * bytes that were written to it, so a position tells whether a record is still there, and eviction
 * takes no work. */
#pragma once

#include <stdbool.h>

#include "placement/placement.h"
#include "tools/lib/trace/key_map.h"

/* A record in a server's log. */
struct copy {
    uint64_t evicted_at; /* it is gone once the server has written more than this; 0 for no copy */
    uint8_t server;
};

struct stored_object {
    uint64_t key;
    uint64_t expiry_seconds; /* UINT64_MAX for never */
    uint32_t head_bytes;     /* with a small body */
    uint8_t chunks_needed;   /* 0 for a small body */
    struct copy heads[HEAD_SLOTS];
    struct copy chunks[MAX_HOLDERS];
};

/* Starts zeroed. */
struct directory {
    uint64_t written_bytes[MAX_MEMBERS]; /* by server */
    bool is_lost[MAX_MEMBERS];

    struct key_map places; /* in `objects`, counted from 1 */
    struct stored_object *objects;
    size_t count;
    size_t capacity;
};

void directory_free(struct directory *directory);

static inline bool directory_holds(const struct directory *directory, struct copy copy)
{
    return copy.evicted_at && !directory->is_lost[copy.server] &&
           directory->written_bytes[copy.server] <= copy.evicted_at;
}

/* Returns NULL unless a server still has the object's head. */
struct stored_object *directory_find(const struct directory *directory, uint64_t key);

/* Gives the key an object without copies. Earlier pointers to objects become invalid. */
int directory_add(struct directory *directory, uint64_t key, struct stored_object **object);
