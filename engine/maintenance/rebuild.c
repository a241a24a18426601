#include "engine/maintenance/rebuild.h"

#include <errno.h>

enum { SLOTS_PER_SECTION = 64 };

void rebuild_init(struct rebuild *rebuild, struct allocator *allocator, struct volume *volume)
{
    rebuild->allocator = allocator;
    rebuild->volume = volume;
    pthread_mutex_init(&rebuild->lock, NULL);
}

void rebuild_destroy(struct rebuild *rebuild)
{
    io_queue_free(rebuild->queue);
}

void rebuild_restart(struct rebuild *rebuild)
{
    pthread_mutex_lock(&rebuild->lock);
    rebuild->next_slot = 0;
    pthread_mutex_unlock(&rebuild->lock);
}

static uint64_t members_holding(const struct segment *segment, uint64_t lost)
{
    uint64_t members = 0;

    for (unsigned chunk = 0; chunk < ec_width(segment->ec); chunk++)
        members |= lost & bit(chunk) ? 0 : bit(extent_member(segment->extents[chunk]));
    return members;
}

static uint32_t take_extent(struct allocator *allocator, uint64_t holders)
{
    log_lock_table(allocator->log);
    uint32_t extent = segment_table_take_extent(allocator->object_map->table, holders);
    log_unlock_table(allocator->log);
    return extent;
}

static bool begin_extent(struct rebuild *rebuild, struct segment *segment)
{
    struct allocator *allocator = rebuild->allocator;
    struct segment_table *table = allocator->object_map->table;
    uint64_t lost = segment->state == SEGMENT_FREE ? 0 : segment_table_lost_chunks(table, segment);
    uint64_t holders = lost ? members_holding(segment, lost) : 0;

    if (!lost || count_bits(lost) > segment->ec.parity ||
        !(volume_usable(rebuild->volume) & ~holders))
        return false;

    if (segment->state != SEGMENT_SEALED)
        log_finish(allocator->log, segment);

    /* Where the devices are too unequal for stripes this wide, making way could empty the cache. */
    uint64_t sequence = segment->sequence;
    bool may_evict = segment->ec.data <= segment_table_ec(table).data;
    while ((rebuild->target = take_extent(allocator, holders)) == EXTENT_LOST) {
        if (!may_evict || !allocator_evict(allocator) || segment->sequence != sequence)
            return false;
    }

    rebuild->segment = segment;
    rebuild->sequence = segment->sequence;
    rebuild->chunk = lowest_bit(lost);
    stripe_cursor_begin(&rebuild->stripes, segment);
    return true;
}

static bool find_work(struct rebuild *rebuild)
{
    struct segment_table *table = rebuild->allocator->object_map->table;

    if (rebuild->usable_members != volume_usable(rebuild->volume)) {
        rebuild->usable_members = volume_usable(rebuild->volume);
        rebuild->next_slot = 0;
    }
    if (rebuild->next_slot == table->slots)
        return false;

    pthread_mutex_lock(&rebuild->allocator->lock);
    while (rebuild->next_slot < table->slots &&
           !begin_extent(rebuild, &table->segments[rebuild->next_slot]))
        rebuild->next_slot++;
    pthread_mutex_unlock(&rebuild->allocator->lock);
    return rebuild->segment != NULL;
}

/* The journal names the new extent only once it would survive a power cut. */
static void end_extent(struct rebuild *rebuild, bool is_whole)
{
    struct object_map *object_map = rebuild->allocator->object_map;
    struct segment *segment = rebuild->segment;
    struct io sync = {.kind = IO_SYNC, .device = extent_device(rebuild->volume, rebuild->target)};
    uint32_t unused = rebuild->target;

    is_whole = is_whole && sync.device && io_queue_run(rebuild->queue, &sync, 1) == 0;

    pthread_mutex_lock(&rebuild->allocator->lock);
    log_lock_table(rebuild->allocator->log);
    if (is_whole && segment->sequence == rebuild->sequence) {
        unused = atomic_exchange(&segment->extents[rebuild->chunk], rebuild->target);
        journal_describe(object_map->journal, ENTRY_SEGMENT, segment);
        (void)journal_commit(object_map->journal);
        count(&object_map->env->counters, COUNT_REBUILT_EXTENTS, 1);
    }
    segment_table_return_extent(object_map->table, unused);
    log_unlock_table(rebuild->allocator->log);
    pthread_mutex_unlock(&rebuild->allocator->lock);
    rebuild->segment = NULL;
}

static int step(struct rebuild *rebuild)
{
    if (!rebuild->segment && !find_work(rebuild))
        return 0;

    int rc = rebuild->queue ? 0
                            : io_queue_new(&rebuild->volume->io_setup,
                                           ec_width(rebuild->volume->geometry.ec), &rebuild->queue);
    if (rc < 0)
        return rc;

    /* Once the segment is reclaimed, its extents hold something else. */
    bool is_wanted = rebuild->segment->sequence == rebuild->sequence;
    if (is_wanted && stripe_cursor_has_more(&rebuild->stripes))
        rc = stripe_rebuild_next(&rebuild->stripes, rebuild->volume, rebuild->queue, rebuild->chunk,
                                 rebuild->target);
    if (rc == -ENOMEM)
        return rc;

    if (rc < 0 || !is_wanted || !stripe_cursor_has_more(&rebuild->stripes))
        end_extent(rebuild, rc >= 0 && is_wanted);
    return MAX(rc, PAGE_BYTES);
}

int rebuild_step(struct rebuild *rebuild)
{
    if (!rebuild->volume || !rebuild->volume->geometry.ec.parity)
        return 0;

    pthread_mutex_lock(&rebuild->lock);
    int rc = step(rebuild);
    pthread_mutex_unlock(&rebuild->lock);
    return rc;
}

uint64_t rebuild_backlog(struct rebuild *rebuild)
{
    const struct segment_table *table = rebuild->allocator->object_map->table;
    uint64_t degraded = 0;

    /* Without the lock, which a statistic should not wait for. Writers wait for a grace section, so
     * each covers only a few segments. */
    for (uint32_t slot = 0; rebuild->volume && slot < table->slots;) {
        atomic_uint *guard = grace_enter(&rebuild->allocator->object_map->env->grace);

        for (uint32_t end = MIN(slot + SLOTS_PER_SECTION, table->slots); slot < end; slot++)
            degraded += table->segments[slot].sequence &&
                        segment_table_lost_chunks(table, &table->segments[slot]);
        grace_leave(guard);
    }
    return degraded;
}
