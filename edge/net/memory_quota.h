/* Counts the memory of requests and responses in flight against the setting buffer_memory. Taking
 * memory never fails. Instead, code that starts new work first checks one of the thresholds below.
 * Safe from any thread; each thread may be up to 256 KiB behind in what it reports. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Call it before any other thread starts. Until then there is no limit. */
void memory_quota_set_limit(uint64_t bytes);
uint64_t memory_quota_limit(void);

void memory_quota_take(size_t bytes);
void memory_quota_return(size_t bytes);

uint64_t memory_quota_used(void);

/* The most that was in use since the last call. */
uint64_t memory_quota_take_peak(void);

/* The bytes that reads from the cache may still take. They stop a sixteenth short of the limit, so
 * that a burst of hits delays new requests instead of getting them refused. */
uint64_t memory_quota_left_for_reads(void);

/* Over 1/2 is in use: free whatever is kept only speculatively. */
bool memory_quota_is_short(void);

/* Over 5/8 is in use: drop the clients that have stalled longest. */
bool memory_quota_is_tight(void);

/* Over 7/8 is in use: refuse new origin fetches, and leave the rest to hits, which end soon. */
bool memory_quota_is_scarce(void);

/* All of it is in use: refuse new requests. */
bool memory_quota_is_spent(void);

/* Over 9/8 is in use: give up accepted work too, where that is possible. */
bool memory_quota_is_overdrawn(void);

/* Over 5/4 is in use: drop connections whose input cannot be consumed at once. */
bool memory_quota_is_exhausted(void);
