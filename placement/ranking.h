/* Ranks the members for each bucket, by weighted rendezvous hashing. A member's distance from a
 * bucket depends on nothing but its own id and capacity, so a join or a loss leaves the order of
 * the others as it was. Only integers are used, so every machine and release gives the same order.
 */
#pragma once

#include "placement/placement.h"

/* Gives each bucket's nearest members in order, and then NO_NODE if there are too few. */
void rank_members(const struct node *members, size_t count, uint8_t nearest[BUCKETS][MAX_HOLDERS]);
