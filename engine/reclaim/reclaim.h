/* Reclaim: frees one segment, and carries over those of its objects that the policy keeps.
 *
 * The journal retires the segment first. So a crash never finds an object twice, and a set or
 * delete has only the record that the index holds to invalidate. The price is that a carried
 * object, like an admitted one, is lost by a crash until its write buffer has reached the devices.
 *
 * All under the log's lock. Gets go on meanwhile, from the old record or the new. */
#pragma once

#include "engine/reclaim/eviction_host.h"

/* Makes sure that no restart finds the segment. The caller goes on to empty and release it. */
void reclaim_begin(struct object_map *object_map, struct segment *segment);

/* Frees a segment, and counts the objects that end with it under `reason`. */
void reclaim_segment(struct eviction_host *eviction_host, struct segment *segment,
                     enum counter reason);

/* The same for an eviction. Returns the soonest expiry of a segment to which it has carried. */
uint32_t reclaim_victim(struct eviction_host *eviction_host, struct victim *victim,
                        enum counter reason);
