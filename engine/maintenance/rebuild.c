#include "engine/maintenance/rebuild.h"

#include <errno.h>

enum { SLOTS_PER_SECTION = 64 };

void repair_init(struct repair *repair, struct space *space, struct volume *volume)
{
    repair->space = space;
    repair->volume = volume;
    pthread_mutex_init(&repair->lock, NULL);
}

void repair_destroy(struct repair *repair)
{
    io_queue_free(repair->queue);
}

void repair_restart(struct repair *repair)
{
    pthread_mutex_lock(&repair->lock);
    repair->next_slot = 0;
    pthread_mutex_unlock(&repair->lock);
}

static uint64_t members_holding(const struct segment *segment, uint64_t lost)
{
    uint64_t members = 0;

    for (unsigned chunk = 0; chunk < code_width(segment->code); chunk++)
        members |= lost & bit(chunk) ? 0 : bit(extent_member(segment->extents[chunk]));
    return members;
}

static bool begin_extent(struct repair *repair, struct segment *segment)
{
    struct space *space = repair->space;
    struct table *table = space->catalog->table;
    uint64_t lost = segment->state == SEGMENT_FREE ? 0 : table_lost_chunks(table, segment);
    uint64_t holders = lost ? members_holding(segment, lost) : 0;

    if (!lost || count_bits(lost) > segment->code.parity ||
        !(volume_usable(repair->volume) & ~holders))
        return false;

    if (segment->state != SEGMENT_SEALED)
        log_finish(space->log, segment);

    /* Where the devices are too unequal for stripes this wide, making way could empty the cache. */
    bool may_evict = segment->code.data <= table_code(table).data;
    while ((repair->target = table_take_extent(table, holders)) == EXTENT_LOST) {
        if (!may_evict || !space_evict(space, STEWARD_LAST_ROUND, COUNT_EVICTED_OBJECTS) ||
            segment->state == SEGMENT_FREE)
            return false;
    }

    repair->segment = segment;
    repair->sequence = segment->sequence;
    repair->chunk = lowest_bit(lost);
    rows_begin(&repair->rows, segment);
    return true;
}

static bool find_work(struct repair *repair)
{
    struct table *table = repair->space->catalog->table;

    if (repair->usable_members != volume_usable(repair->volume)) {
        repair->usable_members = volume_usable(repair->volume);
        repair->next_slot = 0;
    }
    if (repair->next_slot == table->slots)
        return false;

    pthread_mutex_lock(&repair->space->lock);
    while (repair->next_slot < table->slots &&
           !begin_extent(repair, &table->segments[repair->next_slot]))
        repair->next_slot++;
    pthread_mutex_unlock(&repair->space->lock);
    return repair->segment != NULL;
}

/* The journal names the new extent only once it would survive a power cut. */
static void end_extent(struct repair *repair, bool is_whole)
{
    struct catalog *catalog = repair->space->catalog;
    struct segment *segment = repair->segment;
    struct io sync = {.kind = IO_SYNC, .device = extent_device(repair->volume, repair->target)};
    uint32_t unused = repair->target;

    is_whole = is_whole && sync.device && io_queue_run(repair->queue, &sync, 1) == 0;

    pthread_mutex_lock(&repair->space->lock);
    if (is_whole && segment->sequence == repair->sequence) {
        unused = atomic_exchange(&segment->extents[repair->chunk], repair->target);
        journal_describe(catalog->journal, ENTRY_SEGMENT, segment);
        (void)journal_commit(catalog->journal);
        count(&catalog->services->counters, COUNT_REBUILT_EXTENTS, 1);
    }
    table_return_extent(catalog->table, unused);
    pthread_mutex_unlock(&repair->space->lock);
    repair->segment = NULL;
}

static int step(struct repair *repair)
{
    if (!repair->segment && !find_work(repair))
        return 0;

    int rc = repair->queue
                 ? 0
                 : io_queue_new(&repair->volume->io_setup,
                                code_width(repair->volume->geometry.code), &repair->queue);
    if (rc < 0)
        return rc;

    /* Once the segment is reclaimed, its extents hold something else. */
    bool is_wanted = repair->segment->sequence == repair->sequence;
    if (is_wanted && rows_remain(&repair->rows))
        rc = rows_rebuild_next(&repair->rows, repair->volume, repair->queue, repair->chunk,
                               repair->target);
    if (rc == -ENOMEM)
        return rc;

    if (rc < 0 || !is_wanted || !rows_remain(&repair->rows))
        end_extent(repair, rc >= 0 && is_wanted);
    return MAX(rc, PAGE_BYTES);
}

int repair_step(struct repair *repair)
{
    if (!repair->volume || !repair->volume->geometry.code.parity)
        return 0;

    pthread_mutex_lock(&repair->lock);
    int rc = step(repair);
    pthread_mutex_unlock(&repair->lock);
    return rc;
}

uint64_t repair_backlog(struct repair *repair)
{
    const struct table *table = repair->space->catalog->table;
    uint64_t degraded = 0;

    /* Without the lock, which a statistic should not wait for. Writers wait for a grace section, so
     * each covers only a few segments. */
    for (uint32_t slot = 0; repair->volume && slot < table->slots;) {
        atomic_uint *ticket = grace_enter(&repair->space->catalog->services->grace);

        for (uint32_t end = MIN(slot + SLOTS_PER_SECTION, table->slots); slot < end; slot++)
            degraded +=
                table->segments[slot].sequence && table_lost_chunks(table, &table->segments[slot]);
        grace_leave(ticket);
    }
    return degraded;
}
