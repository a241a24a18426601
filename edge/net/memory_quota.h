/* Counts the memory that the process holds for requests and responses under way, against the
 * setting buffer_memory. Taking never fails: whoever starts new work first asks whether the ration
 * is spent. Safe from any thread; each may be 256 KiB behind in its reports. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Before any other thread starts. Until then there is no limit. */
void memory_quota_set_limit(uint64_t bytes);
uint64_t memory_quota_limit(void);

void memory_quota_take(size_t bytes);
void memory_quota_return(size_t bytes);

uint64_t memory_quota_used(void);

/* The most that was in use since the last call. */
uint64_t memory_quota_take_peak(void);

/* What reads from the cache may still bring in. They stop a sixteenth short of the limit, so that a
 * burst of hits makes new requests wait and does not get them refused. */
uint64_t memory_quota_left_for_reads(void);

/* Half is gone: what is kept only in case someone wants it should be let go. */
bool memory_quota_is_short(void);

/* Five eighths are gone: the clients that have stalled longest should be dropped. */
bool memory_quota_is_tight(void);

/* Seven eighths are gone: the rest is for hits, which end soon, and not for new fetches. */
bool memory_quota_is_scarce(void);

/* All is gone: new work should be refused. */
bool memory_quota_is_spent(void);

/* An eighth more is gone: even work that was accepted should be given up, where it can be. */
bool memory_quota_is_overdrawn(void);

/* A quarter more is gone: connections that bring more input than can be used should be dropped. */
bool memory_quota_is_exhausted(void);
