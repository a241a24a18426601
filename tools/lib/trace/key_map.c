#include "tools/lib/trace/key_map.h"

#include <stdlib.h>

#include "base/error.h"
#include "tools/lib/trace/key_id.h"

enum { FIRST_CAPACITY = 1024 };

struct key_map_entry {
    uint64_t hash; /* 0 when the entry is free */
    uint64_t value;
};

/* The entry that has the hash, or the free one where it belongs. */
static struct key_map_entry *find(const struct key_map *map, uint64_t hash)
{
    size_t mask = map->capacity - 1;
    size_t index = hash & mask;

    while (map->entries[index].hash && map->entries[index].hash != hash)
        index = (index + 1) & mask;
    return &map->entries[index];
}

/* Moves the entries whose hash is at most `highest_hash` to a new table. */
static int rebuild(struct key_map *map, size_t capacity, uint64_t highest_hash)
{
    struct key_map made = {.entries = calloc(capacity, sizeof *made.entries), .capacity = capacity};

    if (!made.entries)
        return fail(-ENOMEM, "out of memory for the trace's %zu keys", map->count);

    for (size_t i = 0; i < map->capacity; i++) {
        uint64_t hash = map->entries[i].hash;

        if (hash && hash <= highest_hash) {
            *find(&made, hash) = map->entries[i];
            made.count++;
        }
    }
    free(map->entries);
    *map = made;
    return 0;
}

void key_map_free(struct key_map *map)
{
    free(map->entries);
}

uint64_t key_map_get_id(const struct key_map *map, uint64_t key_id)
{
    return map->count ? find(map, key_id)->value : 0;
}

int key_map_put_id(struct key_map *map, uint64_t key_id, uint64_t value)
{
    if (!value && !key_map_get_id(map, key_id))
        return 0;

    if (map->count >= map->capacity / 4 * 3) {
        int rc = rebuild(map, map->capacity ? 2 * map->capacity : FIRST_CAPACITY, UINT64_MAX);
        if (rc < 0)
            return rc;
    }

    struct key_map_entry *entry = find(map, key_id);
    map->count += !entry->hash;
    *entry = (struct key_map_entry){key_id, value};
    return 0;
}

void key_map_prefetch(const struct key_map *map, uint64_t key_id)
{
    if (map->count)
        __builtin_prefetch(&map->entries[key_id & (map->capacity - 1)]);
}

int key_map_forget_above(struct key_map *map, uint64_t key_id)
{
    return map->count ? rebuild(map, map->capacity, key_id) : 0;
}

uint64_t key_map_get(const struct key_map *map, const void *key, size_t key_size)
{
    return key_map_get_id(map, key_id_of_text(key, key_size));
}

int key_map_put(struct key_map *map, const void *key, size_t key_size, uint64_t value)
{
    return key_map_put_id(map, key_id_of_text(key, key_size), value);
}
