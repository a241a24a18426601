/* Holds writes to a budget, and refuses those with the lowest benefit ratio first.
 *
 * This is a token bucket with priorities. Credit accrues each second, and is saved for up to an
 * hour. While the credit covers the demand expected over a short reserve period, every write
 * passes. Otherwise only the best share passes, and that share is the credit divided by the demand.
 * If too much passes, the credit falls and the share with it, so errors correct themselves.
 *
 * Shards spend without a lock. Each takes a few tokens from the bucket at a time, and settles its
 * account when they are gone. Together they can overspend by a fraction of a second's budget, which
 * is then repaid. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct throttle;

size_t throttle_bytes(unsigned shards);

/* Returns NULL when out of memory. */
struct throttle *throttle_new(uint64_t bytes_per_second, unsigned shards);
void throttle_free(struct throttle *throttle);

/* ---- One call at a time for each shard ---- */

/* `written_bytes` is the total that the devices have received. It includes overhead that
 * throttle_spend never sees, and may lag behind it, so the larger total counts. */
void throttle_set_time(struct throttle *throttle, unsigned shard, uint32_t now,
                       uint64_t written_bytes);

bool throttle_allows(const struct throttle *throttle, unsigned shard, uint64_t hash,
                     double benefit_ratio);

/* Records a write that would be made if there were no budget. */
void throttle_add_demand(struct throttle *throttle, unsigned shard, uint64_t bytes,
                         double benefit_ratio);

void throttle_spend(struct throttle *throttle, unsigned shard, uint64_t bytes);
