#include "engine/maintenance/maintenance.h"

#include <errno.h>

#define TICK_NS (200 * NS_PER_MS)

static void maintain_segments(struct maintenance *maintenance)
{
    struct allocator *allocator = maintenance->write_path->allocator;
    struct journal *journal = allocator->object_map->journal;

    if (journal)
        (void)volume_record_failures(maintenance->rebuild->volume);

    pthread_mutex_lock(&allocator->lock);
    allocator_adapt_to_devices(allocator);
    allocator_collect_all(allocator);
    log_commit_written(allocator->log);
    pthread_mutex_unlock(&allocator->lock);

    /* A part that has lost a device is left behind, and then its snapshots are taken at once. */
    for (int round = 0; round < 2; round++) {
        journal_relocate(journal);
        while (journal_pressure(journal) != JOURNAL_PRESSURE_NONE && !maintenance->stopping)
            checkpointer_advance(maintenance->checkpointer);
    }
    (void)journal_commit(journal);
}

/* After a reboot, the downtime is measured from the wall time in the superblocks. A step since then
 * would count as downtime, or hide some. A sync stores a new stamp. */
static void follow_wall_clock(struct maintenance *maintenance)
{
    struct object_map *object_map = maintenance->write_path->object_map;
    struct clock_stamp now = clock_stamp(&object_map->env->clock);

    if (clock_stepped(&maintenance->stamp, &now) &&
        journal_sync(object_map->journal, false) != -ENOMEM)
        maintenance->stamp = now;
}

/* Returns when the next step is due. */
static uint64_t rebuild_one_step(struct maintenance *maintenance, uint64_t now)
{
    int bytes = maintenance->rebuild_bytes_per_second ? rebuild_step(maintenance->rebuild) : 0;
    return now + (bytes > 0
                      ? (uint64_t)bytes * NS_PER_SECOND / maintenance->rebuild_bytes_per_second
                      : TICK_NS);
}

int maintenance_rebuild_now(struct maintenance *maintenance)
{
    int rc = 0;

    maintain_segments(maintenance);
    rebuild_restart(maintenance->rebuild);
    while ((rc = rebuild_step(maintenance->rebuild)) > 0)
        checkpointer_help(maintenance->checkpointer);

    /* A device may have failed meanwhile. */
    maintain_segments(maintenance);
    return rc;
}

static void *run_maintenance(void *argument)
{
    struct maintenance *maintenance = argument;
    uint64_t next_tick_ns = monotonic_ns() + TICK_NS;
    uint64_t next_rebuild_ns = next_tick_ns;

    for (;;) {
        uint64_t now = monotonic_ns();
        uint64_t due_ns = MIN(next_tick_ns, next_rebuild_ns);

        wait_readable(maintenance->write_path->notifier, due_ns - MIN(now, due_ns));
        notifier_clear(maintenance->write_path->notifier);
        if (maintenance->stopping)
            return NULL;

        now = monotonic_ns();
        if (!maintenance->released)
            next_tick_ns = next_rebuild_ns = now + TICK_NS;
        else /* A get may have rung, to have the time recorded. */
            (void)journal_commit(maintenance->write_path->object_map->journal);
        if (maintenance->write_path->wants_room || now >= next_tick_ns)
            write_path_tidy(maintenance->write_path);
        if (now >= next_tick_ns) {
            follow_wall_clock(maintenance);
            maintain_segments(maintenance);
            next_tick_ns = now + TICK_NS;
        }
        if (now >= next_rebuild_ns)
            next_rebuild_ns = rebuild_one_step(maintenance, now);
    }
}

int maintenance_start(struct maintenance *maintenance)
{
    maintenance->stamp = clock_stamp(&maintenance->write_path->object_map->env->clock);

    int rc = thread_start(&maintenance->thread, "weir-upkeep", run_maintenance, maintenance);

    maintenance->running = rc == 0;
    return rc;
}

void maintenance_release(struct maintenance *maintenance)
{
    maintenance->released = true;
}

void maintenance_stop(struct maintenance *maintenance)
{
    if (!maintenance->running)
        return;

    maintenance->stopping = true;
    notifier_signal(maintenance->write_path->notifier);
    pthread_join(maintenance->thread, NULL);
    maintenance->running = false;
}
