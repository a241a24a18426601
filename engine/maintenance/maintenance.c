#include "engine/maintenance/maintenance.h"

#include <errno.h>

#include "engine/write/demote.h"
#include "engine/write/flash_insert.h"

#define TICK_NS (200 * NS_PER_MS)

/* Each tick searches so many segments of the DRAM tier for expired objects. */
enum { EXPIRY_TICK_SEGMENTS = 8 };

static void maintain_segments(struct maintenance *maintenance)
{
    struct reclaimer *reclaimer = maintenance->write_path->reclaimer;
    struct journal *journal = reclaimer->object_map->journal;

    if (journal)
        (void)volume_record_failures(maintenance->rebuild->volume);

    reclaimer_adapt_to_devices(reclaimer);
    log_commit_written(reclaimer->log, false);

    /* A generation that has lost a device is left behind, and then its checkpoints are due at once.
     */
    journal_relocate(journal);
    (void)journal_commit(journal);
}

/* Returns whether there may be more to do. */
static bool reclaim_one_step(struct maintenance *maintenance)
{
    bool has_evicted = reclaimer_step(maintenance->write_path->reclaimer);

    return checkpointer_advance(maintenance->checkpointer) || has_evicted;
}

static void *run_reclaim(void *argument)
{
    struct maintenance *maintenance = argument;
    struct reclaimer *reclaimer = maintenance->write_path->reclaimer;
    uint64_t next_tick_ns = monotonic_ns() + TICK_NS;
    bool has_work = false;

    while (!maintenance->stops_reclaim) {
        uint64_t now = monotonic_ns();

        if (!has_work) {
            wait_readable(reclaimer->notifier, next_tick_ns - MIN(now, next_tick_ns));
            notifier_clear(reclaimer->notifier);
            reclaimer->is_notified = false;
            now = monotonic_ns();
        }

        bool is_tick = now >= next_tick_ns;
        if (is_tick)
            next_tick_ns = now + TICK_NS;
        if (maintenance->released && is_tick)
            maintain_segments(maintenance);
        has_work = maintenance->released && reclaim_one_step(maintenance);
        reclaimer_report_progress(reclaimer);
    }
    return NULL;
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

static void catch_up(struct maintenance *maintenance)
{
    for (int round = 0; round < 2; round++) {
        maintain_segments(maintenance);
        while (reclaim_one_step(maintenance))
            continue;
    }
    (void)journal_commit(maintenance->write_path->object_map->journal);
}

int maintenance_rebuild_now(struct maintenance *maintenance)
{
    catch_up(maintenance);

    int rc = rebuild_correct_damage(maintenance->rebuild);
    if (rc < 0)
        return rc;

    rebuild_restart(maintenance->rebuild);
    while ((rc = rebuild_step(maintenance->rebuild)) > 0)
        checkpointer_keep_pace(maintenance->checkpointer);

    /* A device may have failed meanwhile. */
    catch_up(maintenance);
    return rc;
}

static void give_advice(struct maintenance *maintenance)
{
    struct write_path *path = maintenance->write_path;

    index_advice_check(&maintenance->index_advice);
    wear_notice_check(&maintenance->wear_notice, &path->object_map->env->logger,
                      write_path_now(path), flash_bytes_written(path));
}

static void on_upkeep_tick(struct maintenance *maintenance, uint64_t now_ns)
{
    follow_wall_clock(maintenance);
    (void)expiry_sweep_dram(maintenance->write_path->object_map, &maintenance->expiry_cursor,
                            EXPIRY_TICK_SEGMENTS);
    write_behind_on_tick(&maintenance->write_behind, maintenance->write_path, now_ns);
    give_advice(maintenance);
}

static void *run_upkeep(void *argument)
{
    struct maintenance *maintenance = argument;
    struct write_path *path = maintenance->write_path;
    uint64_t next_tick_ns = monotonic_ns() + TICK_NS;

    for (bool has_work = false;;) {
        uint64_t now = monotonic_ns();

        if (!has_work) {
            wait_readable(path->notifier, next_tick_ns - MIN(now, next_tick_ns));
            notifier_clear(path->notifier);
            now = monotonic_ns();
        }
        if (maintenance->stops_upkeep)
            return NULL;
        if (!maintenance->released) {
            next_tick_ns = now + TICK_NS;
            continue;
        }

        /* A get may have signalled, to have the time recorded. */
        (void)journal_commit(path->object_map->journal);
        if (path->wants_room)
            demote_until_room(path);
        if (now >= next_tick_ns) {
            on_upkeep_tick(maintenance, now);
            next_tick_ns = now + TICK_NS;
        }
        has_work = write_behind_step(&maintenance->write_behind, path) || path->wants_room;
    }
}

int maintenance_start(struct maintenance *maintenance)
{
    maintenance->stamp = clock_stamp(&maintenance->write_path->object_map->env->clock);

    int rc = thread_start(&maintenance->reclaim_thread, "weir-reclaim", run_reclaim, maintenance);
    maintenance->has_reclaim_thread = rc == 0;
    if (rc == 0)
        rc = thread_start(&maintenance->upkeep_thread, "weir-upkeep", run_upkeep, maintenance);
    maintenance->has_upkeep_thread = rc == 0;
    return rc < 0 ? rc : rebuild_start(maintenance->rebuild, maintenance->rebuild_bytes_per_second);
}

void maintenance_release(struct maintenance *maintenance)
{
    maintenance->released = true;
    rebuild_release(maintenance->rebuild);
    if (!maintenance->write_path->reclaimer->is_inline)
        reclaimer_notify(maintenance->write_path->reclaimer);
}

/* weir-upkeep ends first, because it may be waiting for weir-reclaim. */
void maintenance_stop(struct maintenance *maintenance)
{
    if (maintenance->has_upkeep_thread) {
        rebuild_stop(maintenance->rebuild);
        maintenance->stops_upkeep = true;
        notifier_signal(maintenance->write_path->notifier);
        pthread_join(maintenance->upkeep_thread, NULL);
        give_advice(maintenance);
    }
    if (maintenance->has_reclaim_thread) {
        maintenance->stops_reclaim = true;
        notifier_signal(maintenance->write_path->reclaimer->notifier);
        pthread_join(maintenance->reclaim_thread, NULL);
        maintenance->write_path->reclaimer->is_inline = true;
    }
    maintenance->has_upkeep_thread = maintenance->has_reclaim_thread = false;
}
