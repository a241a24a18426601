#include "bench/trace/key_map.h"

#include <stdlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "base/error.h"

enum { FIRST_CAPACITY = 1024 };

struct key_map_entry {
    uint64_t hash; /* 0 when the entry is free */
    uint64_t value;
};

static uint64_t hash_key(const void *key, size_t key_size)
{
    uint64_t hash = XXH3_64bits(key, key_size);

    return hash ? hash : 1;
}

/* The entry that has the hash, or the free one where it belongs. */
static struct key_map_entry *find(const struct key_map *map, uint64_t hash)
{
    size_t mask = map->capacity - 1;
    size_t index = hash & mask;

    while (map->entries[index].hash && map->entries[index].hash != hash)
        index = (index + 1) & mask;
    return &map->entries[index];
}

static int grow(struct key_map *map)
{
    struct key_map larger = {.capacity = map->capacity ? 2 * map->capacity : FIRST_CAPACITY,
                             .count = map->count};

    larger.entries = calloc(larger.capacity, sizeof *larger.entries);
    if (!larger.entries)
        return fail(-ENOMEM, "out of memory for the trace's %zu keys", map->count);

    for (size_t i = 0; i < map->capacity; i++) {
        if (map->entries[i].hash)
            *find(&larger, map->entries[i].hash) = map->entries[i];
    }
    free(map->entries);
    *map = larger;
    return 0;
}

void key_map_free(struct key_map *map)
{
    free(map->entries);
}

uint64_t key_map_get(const struct key_map *map, const void *key, size_t key_size)
{
    return map->count ? find(map, hash_key(key, key_size))->value : 0;
}

int key_map_put(struct key_map *map, const void *key, size_t key_size, uint64_t value)
{
    if (!value && !key_map_get(map, key, key_size))
        return 0;

    int rc = map->count < map->capacity / 4 * 3 ? 0 : grow(map);
    if (rc < 0)
        return rc;

    uint64_t hash = hash_key(key, key_size);
    struct key_map_entry *entry = find(map, hash);
    map->count += !entry->hash;
    *entry = (struct key_map_entry){hash, value};
    return 0;
}
