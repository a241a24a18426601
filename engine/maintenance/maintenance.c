#include "engine/maintenance/maintenance.h"

#include <errno.h>

#define TICK_NS (200 * NS_PER_MS)

static void tend_segments(struct upkeep *upkeep)
{
    struct space *space = upkeep->intake->space;
    struct journal *journal = space->catalog->journal;

    if (journal)
        (void)volume_record_failures(upkeep->repair->volume);

    pthread_mutex_lock(&space->lock);
    space_adapt_to_devices(space);
    space_collect_all(space);
    log_settle(space->log);
    pthread_mutex_unlock(&space->lock);

    /* A part that has lost a device is left behind, and then its snapshots are taken at once. */
    for (int round = 0; round < 2; round++) {
        journal_heal(journal);
        while (journal_pressure(journal) != JOURNAL_AT_EASE && !upkeep->stopping)
            snapshots_advance(upkeep->snapshots);
    }
    (void)journal_commit(journal);
}

/* After a reboot, the downtime is measured from the wall time in the superblocks. A step since then
 * would count as downtime, or hide some. A sync stores a new stamp. */
static void follow_wall_clock(struct upkeep *upkeep)
{
    struct catalog *catalog = upkeep->intake->catalog;
    struct clock_stamp now = clock_stamp(&catalog->services->clock);

    if (clock_stepped(&upkeep->stamp, &now) && journal_sync(catalog->journal, false) != -ENOMEM)
        upkeep->stamp = now;
}

/* Returns when the next step is due. */
static uint64_t rebuild(struct upkeep *upkeep, uint64_t now)
{
    int bytes = upkeep->rebuild_bytes_per_second ? repair_step(upkeep->repair) : 0;
    return now + (bytes > 0 ? (uint64_t)bytes * NS_PER_SECOND / upkeep->rebuild_bytes_per_second
                            : TICK_NS);
}

int upkeep_repair(struct upkeep *upkeep)
{
    int rc = 0;

    tend_segments(upkeep);
    repair_restart(upkeep->repair);
    while ((rc = repair_step(upkeep->repair)) > 0)
        snapshots_help(upkeep->snapshots);

    /* A device may have failed meanwhile. */
    tend_segments(upkeep);
    return rc;
}

static void *keep_up(void *argument)
{
    struct upkeep *upkeep = argument;
    uint64_t next_tick_ns = monotonic_ns() + TICK_NS;
    uint64_t next_rebuild_ns = next_tick_ns;

    for (;;) {
        uint64_t now = monotonic_ns();
        uint64_t due_ns = MIN(next_tick_ns, next_rebuild_ns);

        wait_readable(upkeep->intake->doorbell, due_ns - MIN(now, due_ns));
        doorbell_clear(upkeep->intake->doorbell);
        if (upkeep->stopping)
            return NULL;

        now = monotonic_ns();
        if (!upkeep->released)
            next_tick_ns = next_rebuild_ns = now + TICK_NS;
        else /* A get may have rung, to have the time recorded. */
            (void)journal_commit(upkeep->intake->catalog->journal);
        if (upkeep->intake->wants_room || now >= next_tick_ns)
            intake_tidy(upkeep->intake);
        if (now >= next_tick_ns) {
            follow_wall_clock(upkeep);
            tend_segments(upkeep);
            next_tick_ns = now + TICK_NS;
        }
        if (now >= next_rebuild_ns)
            next_rebuild_ns = rebuild(upkeep, now);
    }
}

int upkeep_start(struct upkeep *upkeep)
{
    upkeep->stamp = clock_stamp(&upkeep->intake->catalog->services->clock);

    int rc = thread_start(&upkeep->thread, "weir-upkeep", keep_up, upkeep);

    upkeep->running = rc == 0;
    return rc;
}

void upkeep_release(struct upkeep *upkeep)
{
    upkeep->released = true;
}

void upkeep_stop(struct upkeep *upkeep)
{
    if (!upkeep->running)
        return;

    upkeep->stopping = true;
    doorbell_ring(upkeep->intake->doorbell);
    pthread_join(upkeep->thread, NULL);
    upkeep->running = false;
}
