/* Frees one segment of the log, and reinserts those of its objects that the policy keeps.
 *
 * The journal is told first that the segment is free. So a crash never finds an object twice, and a
 * set or delete has only the record that the index holds to invalidate. The price is that a
 * reinserted object, like an admitted one, is lost by a crash until its write buffer has reached
 * the devices.
 *
 * The caller holds the reclaim lock. Gets and sets go on meanwhile. */
#pragma once

#include "engine/reclaim/eviction_host.h"

/* Frees a segment, and counts the objects that end with it under `reason`. */
void reclaim_segment(struct eviction_host *host, struct segment *segment, enum counter reason);

/* Evicts a victim, with up to `max_reads` reads in flight. Returns the bytes that it reinserted. */
uint64_t reclaim_victim(struct eviction_host *host, struct victim *victim, unsigned max_reads,
                        enum counter reason);
