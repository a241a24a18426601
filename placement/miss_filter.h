/* The cluster's admission. In a full cache, a bucket's lead stores an object only at its second
 * miss, and every holder then writes what it is sent. The filter remembers recent misses by their
 * fingerprints. It is safe from any thread, and takes no lock.
 *
 * It has a 4-byte entry for each 4 KiB of the cache, and takes from 256 KiB to 64 MiB. Where
 * objects are small, a miss is forgotten when later ones need its entry. Where they are large, it
 * is forgotten once the server has written twice its capacity. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MISS_FILTER_BYTES_PER_ENTRY = 4096 }; /* of the cache */

struct miss_filter;

/* `capacity_bytes` is that of the server's cache. Returns NULL when out of memory. */
struct miss_filter *miss_filter_new(uint64_t capacity_bytes);
void miss_filter_free(struct miss_filter *filter);

/* Records a miss, and returns whether the object had missed recently. */
bool miss_filter_record(struct miss_filter *filter, uint64_t hash);

/* Call it with the size of everything that the server stores, as a lead or for a peer. */
void miss_filter_age(struct miss_filter *filter, uint64_t written_bytes);
