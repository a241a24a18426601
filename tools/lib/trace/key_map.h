/* A hash table from a trace's keys to 64-bit numbers, at 21 to 43 bytes a key. It stores only a
 * 64-bit hash of each key. With a billion keys, the chance that any two collide is 1 in 37. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Starts zeroed. */
struct key_map {
    struct key_map_entry *entries;
    size_t capacity;
    size_t count;
};

void key_map_free(struct key_map *map);

/* 0 for a key that was never put. */
uint64_t key_map_get(const struct key_map *map, const void *key, size_t key_size);

/* Putting 0 for a new key takes no memory. */
int key_map_put(struct key_map *map, const void *key, size_t key_size, uint64_t value);

/* Get and put for a key that is given by its id (key_id.h). */
uint64_t key_map_get_id(const struct key_map *map, uint64_t key_id);
int key_map_put_id(struct key_map *map, uint64_t key_id, uint64_t value);

/* Prefetches the key's entry. Call it about a dozen keys before the get or put. */
void key_map_prefetch(const struct key_map *map, uint64_t key_id);

int key_map_forget_above(struct key_map *map, uint64_t key_id);
