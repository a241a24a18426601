/* Copies an object that is hit on flash into the main queue of the DRAM tier, if dram/policy.h
 * thinks it hot enough. This runs within a get, so it gives up rather than wait for a lock or for
 * room. The record on flash stays live, which makes the copy clean. */
#pragma once

#include "engine/write/write_path.h"

/* `record` is the whole object, `source` is where the index pointed, and `hits` are those that the
 * object had before this one. */
void promote_offer(struct write_path *path, const struct record *record, struct record_ref source,
                   unsigned hits);
