/* Decides which servers of a cluster hold what, after C2DN. It is pure, so the server and the
 * simulator run the same code.
 *
 * A URL belongs to one of BUCKETS buckets. A bucket's data slots are its nearest members by
 * consistent hashing (ranking.h). Slots 0 and 1 hold its heads, with the small bodies, and slot 0
 * is its lead. A large body is coded into a chunk for each data slot and one for the parity holder,
 * which is chosen so that all members write in proportion to their capacity.
 *
 * A head names the servers that have its chunks. So slots and parity may move at any time, and no
 * chunk is orphaned. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    BUCKETS = 128,
    DATA_SLOTS = 3,
    HEAD_SLOTS = 2,
    MAX_HOLDERS = DATA_SLOTS + 1,
    MAX_MEMBERS = 100,
    MAX_NODES = 200, /* members, and absent nodes that may return */
    MAX_CLAIMS = HEAD_SLOTS + 4,
    NODE_ID_BYTES = 64,
    NO_NODE = 255,
};

struct node {
    char id[NODE_ID_BYTES];
    uint64_t capacity_bytes;
    uint64_t absent_since; /* the caller's time in seconds; 0 for a member */
};

/* A node's right to serve the heads that it has of one bucket. A URL's purge reaches only the nodes
 * with a claim, so heads that were stored under an earlier claim are never served. */
struct claim {
    uint8_t node;
    uint64_t since; /* the `version` that granted it */
};

/* A node is given as its index in `nodes`, which may change from one version to the next. */
struct bucket {
    uint8_t slots[DATA_SLOTS]; /* NO_NODE where there are too few members */
    uint8_t parity;            /* NO_NODE with fewer than MAX_HOLDERS members */

    /* Each head slot's member has one. So do absent nodes that had one when they left; beyond
     * MAX_CLAIMS, those with the oldest claims keep theirs. */
    uint8_t claim_count;
    struct claim claims[MAX_CLAIMS];
};

/* It starts as zeroes, and needs a placement_update before it is used. */
struct placement {
    uint64_t version; /* counts the calls of placement_update that changed something */
    size_t node_count;
    struct node nodes[MAX_NODES];
    struct bucket buckets[BUCKETS];
};

/* `name` is a host and a target. The result is the same on every machine and in every release. */
unsigned placement_bucket(const void *name, size_t size);

/* Makes `members`, 1 to MAX_MEMBERS of them, the placement's members. An absent node is forgotten
 * after ABSENCE_SECONDS, or when it has no claim left. A parity holder that has become impossible
 * is replaced, and the caller should then balance. `now_seconds` is not 0. Returns whether anything
 * has changed. */
enum { ABSENCE_SECONDS = 24 * 60 * 60 };
bool placement_update(struct placement *placement, const struct node *members, size_t count,
                      uint64_t now_seconds);

/* Returns NO_NODE if there is none. */
uint8_t placement_find(const struct placement *placement, const char *id);

size_t placement_member_count(const struct placement *placement);

/* The `since` of the node's claim on the bucket, or 0 if it has none. */
uint64_t placement_claim(const struct bucket *bucket, uint8_t node);

bool placement_has_slot(const struct bucket *bucket, uint8_t node);

/* Where the chunks of a large body go: 3+1 with four members or more, and otherwise 1+1, which is
 * two replicas, or 1+0. */
struct chunk_holders {
    uint8_t data;
    uint8_t parity;
    uint8_t nodes[MAX_HOLDERS];
};

struct chunk_holders placement_chunk_holders(const struct bucket *bucket);
