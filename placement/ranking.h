/* Ranks the members for each bucket, by weighted rendezvous hashing. A member's distance from a
 * bucket depends on nothing but its own id and capacity, so a join or a loss leaves the order of
 * the others as it was. Only integers are used, so every machine and release gives the same order.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* A member, as one bucket sees it. */
struct rank {
    const char *id; /* NULL for a vacant rank */
    uint64_t capacity_bytes;
    uint32_t distance;
    uint8_t node;
};

/* Gives a member's distance from each bucket, before its capacity is taken into account. */
void ranking_draw(const char *id, uint32_t *distances, uint32_t bucket_count);

/* Keeps the nearest `count` members in `ranks`, in order. They start zeroed. */
void ranking_insert(struct rank *ranks, size_t count, struct rank member);
