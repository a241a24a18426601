#include "tests/support/tier_of.h"

#include "engine/api/cache.h"

struct residence residence_of(weir *cache, uint64_t key)
{
    uint64_t hash = hash_bytes(&cache->env.secret, &key, sizeof key);
    struct residence residence = {0};
    struct index_entry entry;

    pthread_mutex_lock(&cache->reclaimer.lock);
    if (index_find(cache->object_map.index, hash, &entry) &&
        !object_map_is_in_dram(&cache->object_map, entry.location)) {
        struct segment_span segment_span = object_map_locate(&cache->object_map, entry.location);
        const struct segment *segment = segment_span.segment;

        log_lock_table(cache->reclaimer.log);
        residence = (struct residence){segment, segment->sequence, segment_span.span.offset,
                                       segment_span.span.offset < segment->written_summary.offset};
        log_unlock_table(cache->reclaimer.log);
    }
    pthread_mutex_unlock(&cache->reclaimer.lock);
    return residence;
}

struct spot spot_in_segment(weir *cache, const struct segment *segment, uint32_t offset)
{
    uint32_t chunk = offset / CHUNK_BYTES;
    uint32_t extent = segment->extents[chunk % segment->ec.data];

    return (struct spot){extent_device(cache->volume, extent)->path,
                         extent_offset(cache->volume, extent) +
                             (uint64_t)chunk / segment->ec.data * CHUNK_BYTES +
                             offset % CHUNK_BYTES};
}

uint32_t journal_open_sector(weir *cache)
{
    return (uint32_t)journal_position(cache->object_map.journal);
}

struct spot spot_in_journal(weir *cache, uint32_t sector, unsigned copy)
{
    struct volume *volume = cache->volume;

    pthread_mutex_lock(&volume->lock);
    struct sector_address location =
        generation_locate(&volume->superblock.journal.current, volume, sector, copy);
    pthread_mutex_unlock(&volume->lock);
    return (struct spot){volume->members[location.member]->path, location.offset};
}
