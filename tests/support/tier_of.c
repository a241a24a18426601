#include "tests/support/tier_of.h"

#include "engine/api/cache.h"

struct residence residence_of(weir *cache, uint64_t key)
{
    uint64_t hash = hash_bytes(&cache->services.secret, &key, sizeof key);
    struct residence residence = {0};
    struct index_entry entry;

    pthread_mutex_lock(&cache->space.lock);
    if (index_find(cache->catalog.index, hash, &entry) &&
        !catalog_is_in_fifo(&cache->catalog, entry.place)) {
        struct location location = catalog_locate(&cache->catalog, entry.place);
        const struct segment *segment = location.segment;

        residence = (struct residence){segment, segment->sequence, location.span.offset,
                                       location.span.offset < segment->written_summary.offset};
    }
    pthread_mutex_unlock(&cache->space.lock);
    return residence;
}

struct spot spot_in_segment(weir *cache, const struct segment *segment, uint32_t offset)
{
    uint32_t chunk = offset / CHUNK_BYTES;
    uint32_t extent = segment->extents[chunk % segment->code.data];

    return (struct spot){extent_device(cache->volume, extent)->path,
                         extent_offset(cache->volume, extent) +
                             (uint64_t)chunk / segment->code.data * CHUNK_BYTES +
                             offset % CHUNK_BYTES};
}

uint32_t journal_open_sector(weir *cache)
{
    return (uint32_t)journal_position(cache->catalog.journal);
}

struct spot spot_in_journal(weir *cache, uint32_t sector, unsigned copy)
{
    struct volume *volume = cache->volume;

    pthread_mutex_lock(&volume->lock);
    struct sector_place place =
        part_locate(&volume->superblock.journal.current, volume, sector, copy);
    pthread_mutex_unlock(&volume->lock);
    return (struct spot){volume->members[place.member]->path, place.offset};
}
