/* Keeps a number for each key of a trace, in 21 to 43 bytes a key. Keys are known only by a 64-bit
 * hash: among a billion of them, two are mistaken for each other in one trace of 37. */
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

/* Putting 0 for a new key takes no room. */
int key_map_put(struct key_map *map, const void *key, size_t key_size, uint64_t value);

/* The same for a key given by its id (key_id.h). */
uint64_t key_map_get_id(const struct key_map *map, uint64_t key_id);
int key_map_put_id(struct key_map *map, uint64_t key_id, uint64_t value);

/* Spares a get or put that follows a dozen keys later its wait for memory. */
void key_map_prefetch(const struct key_map *map, uint64_t key_id);

int key_map_forget_above(struct key_map *map, uint64_t key_id);
