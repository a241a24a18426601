#include "engine/maintenance/rebuild.h"

#include <errno.h>
#include <unistd.h>

#define TICK_NS (200 * NS_PER_MS)

/* Scans of the segment table hold a grace section, or the reclaim lock, for this many slots. */
enum { SLOTS_PER_SECTION = 64, SLOTS_PER_LOCKING = 1024 };

/* A step writes what the rate allows in a tenth of a second, up to a limit that keeps a close
 * quick.
 */
enum { STEPS_PER_SECOND = 10, MAX_STEP_STRIPES = 128 };

void rebuild_init(struct rebuild *rebuild, struct reclaimer *reclaimer, struct volume *volume,
                  unsigned depth)
{
    rebuild->reclaimer = reclaimer;
    rebuild->volume = volume;
    rebuild->depth = depth;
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

static bool has_parity(const struct rebuild *rebuild)
{
    return rebuild->volume && rebuild->volume->geometry.ec.parity;
}

/* The queue is made at the first need, because most caches never rebuild anything. */
static int make_queue(struct rebuild *rebuild)
{
    unsigned requests = rebuild->depth * ec_width(rebuild->volume->geometry.ec);

    return rebuild->queue ? 0 : io_queue_new(&rebuild->volume->io_setup, requests, &rebuild->queue);
}

/* ---- Lost chunks ---- */

static uint64_t members_holding(const struct segment *segment, uint64_t lost)
{
    uint64_t members = 0;

    for (unsigned chunk = 0; chunk < ec_width(segment->ec); chunk++)
        members |= lost & bit(chunk) ? 0 : bit(extent_member(segment->extents[chunk]));
    return members;
}

static uint32_t take_extent(struct reclaimer *reclaimer, uint64_t holders)
{
    log_lock_table(reclaimer->log);
    uint32_t extent = segment_table_take_extent(reclaimer->object_map->table, holders);
    log_unlock_table(reclaimer->log);
    return extent;
}

static bool begin_extent(struct rebuild *rebuild, struct segment *segment)
{
    struct reclaimer *reclaimer = rebuild->reclaimer;
    struct segment_table *table = reclaimer->object_map->table;
    uint64_t lost = segment->state == SEGMENT_FREE ? 0 : segment_table_lost_chunks(table, segment);
    uint64_t holders = lost ? members_holding(segment, lost) : 0;

    if (!lost || count_bits(lost) > segment->ec.parity ||
        !(volume_usable(rebuild->volume) & ~holders))
        return false;

    if (segment->state != SEGMENT_SEALED)
        log_finish(reclaimer->log, segment);

    /* If the devices are too unequal for stripes this wide, evicting could empty the cache. */
    uint64_t sequence = segment->sequence;
    bool may_evict = segment->ec.data <= segment_table_ec(table).data;
    while ((rebuild->target = take_extent(reclaimer, holders)) == EXTENT_LOST) {
        if (!may_evict || !reclaimer_evict(reclaimer) || segment->sequence != sequence)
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
    struct segment_table *table = rebuild->reclaimer->object_map->table;

    if (rebuild->usable_members != volume_usable(rebuild->volume)) {
        rebuild->usable_members = volume_usable(rebuild->volume);
        rebuild->next_slot = 0;
    }

    while (!rebuild->segment && rebuild->next_slot < table->slots) {
        uint32_t end = MIN(rebuild->next_slot + SLOTS_PER_LOCKING, table->slots);

        pthread_mutex_lock(&rebuild->reclaimer->lock);
        while (rebuild->next_slot < end &&
               !begin_extent(rebuild, &table->segments[rebuild->next_slot]))
            rebuild->next_slot++;
        pthread_mutex_unlock(&rebuild->reclaimer->lock);
    }
    return rebuild->segment != NULL;
}

/* The journal names the new extent only once it would survive a power cut. */
static void end_extent(struct rebuild *rebuild, bool is_whole)
{
    struct object_map *object_map = rebuild->reclaimer->object_map;
    struct segment *segment = rebuild->segment;
    struct io sync = {.kind = IO_SYNC, .device = extent_device(rebuild->volume, rebuild->target)};
    uint32_t unused = rebuild->target;

    is_whole = is_whole && sync.device && io_queue_run(rebuild->queue, &sync, 1) == 0;

    pthread_mutex_lock(&rebuild->reclaimer->lock);
    log_lock_table(rebuild->reclaimer->log);
    if (is_whole && segment->sequence == rebuild->sequence) {
        unused = atomic_exchange(&segment->extents[rebuild->chunk], rebuild->target);
        journal_describe(object_map->journal, ENTRY_SEGMENT, segment);
        (void)journal_commit(object_map->journal);
        count(&object_map->env->counters, COUNT_REBUILT_EXTENTS, 1);
    }
    segment_table_return_extent(object_map->table, unused);
    log_unlock_table(rebuild->reclaimer->log);
    pthread_mutex_unlock(&rebuild->reclaimer->lock);
    rebuild->segment = NULL;
}

/* Returns the bytes that count against the rate, 0 if there is nothing to do, or an error. */
static int step(struct rebuild *rebuild, unsigned max_stripes)
{
    if (!rebuild->segment && !find_work(rebuild))
        return 0;

    int rc = make_queue(rebuild);
    if (rc < 0)
        return rc;

    /* Once the segment is reclaimed, its extents hold something else. */
    bool is_wanted = rebuild->segment->sequence == rebuild->sequence;
    if (is_wanted)
        rc = stripe_rebuild_next(
            &rebuild->stripes, rebuild->volume, rebuild->queue,
            &(struct stripe_rebuild){rebuild->chunk, rebuild->target, max_stripes, rebuild->depth});
    if (rc == -ENOMEM)
        return rc;

    if (rc < 0 || !is_wanted || !stripe_cursor_has_more(&rebuild->stripes))
        end_extent(rebuild, rc >= 0 && is_wanted);
    return MAX(rc, PAGE_BYTES);
}

int rebuild_step(struct rebuild *rebuild)
{
    if (!has_parity(rebuild))
        return 0;

    pthread_mutex_lock(&rebuild->lock);
    int rc = step(rebuild, MAX_STEP_STRIPES);
    pthread_mutex_unlock(&rebuild->lock);
    return rc;
}

/* ---- Damaged chunks ---- */

/* Returns false if the segment is gone. */
static bool begin_correction(struct rebuild *rebuild, const struct damage *damage,
                             struct stripe_cursor *stripes)
{
    pthread_mutex_lock(&rebuild->reclaimer->lock);
    bool exists = damage->segment->sequence == damage->sequence;
    if (exists)
        stripe_cursor_begin(stripes, damage->segment);
    pthread_mutex_unlock(&rebuild->reclaimer->lock);
    return exists;
}

/* The reclaim lock is held until the write has ended, so the extent cannot be reused under it. If
 * the write times out, the device is retired, and none of its extents is used again. */
static void write_correction(struct rebuild *rebuild, const struct damage *damage, struct io *write)
{
    pthread_mutex_lock(&rebuild->reclaimer->lock);
    if (damage->segment->sequence == damage->sequence && device_is_usable(write->device)) {
        count(&rebuild->volume->env->counters, COUNT_REBUILD_BYTES_WRITTEN, write->size);
        (void)io_queue_run(rebuild->queue, write, 1);
    }
    pthread_mutex_unlock(&rebuild->reclaimer->lock);
    shared_buffer_release(write->shared);
}

/* Corrects one reported range. Returns as `step` does. Each stripe that is read counts against the
 * rate as much as a rebuilt one. */
static int correct_next(struct rebuild *rebuild)
{
    struct stripe_cursor stripes;
    struct damage damage;
    int bytes = PAGE_BYTES;

    if (!damage_list_take(rebuild->volume->damage, &damage))
        return 0;

    int rc = make_queue(rebuild);
    while (rc >= 0 && damage.start < damage.end && begin_correction(rebuild, &damage, &stripes)) {
        struct io write;

        rc = stripe_plan_correction(&stripes, rebuild->volume, rebuild->queue, &damage, &write);
        if (rc > 0)
            write_correction(rebuild, &damage, &write);
        bytes += CHUNK_BYTES;
    }
    return rc < 0 ? rc : bytes;
}

int rebuild_correct_damage(struct rebuild *rebuild)
{
    int rc = has_parity(rebuild);

    /* Gets may go on reporting damage that cannot be corrected, so this takes one list's worth. */
    pthread_mutex_lock(&rebuild->lock);
    for (unsigned i = 0; rc > 0 && i < DAMAGE_LIST_CAPACITY; i++)
        rc = correct_next(rebuild);
    pthread_mutex_unlock(&rebuild->lock);
    return MIN(rc, 0);
}

/* ---- The thread ---- */

/* Returns how long it is from the start of this step until the next is due. */
static uint64_t take_paced_step(struct rebuild *rebuild)
{
    uint64_t stripes = rebuild->bytes_per_second / STEPS_PER_SECOND / CHUNK_BYTES;

    /* Recovery may yet shorten a segment, and needs the devices more. */
    if (!rebuild->is_released || object_map_is_recovering(rebuild->reclaimer->object_map))
        return TICK_NS;

    pthread_mutex_lock(&rebuild->lock);
    int corrected = correct_next(rebuild);
    int rebuilt = step(rebuild, (unsigned)clamp(stripes, 1, MAX_STEP_STRIPES));
    pthread_mutex_unlock(&rebuild->lock);

    uint64_t bytes = (uint64_t)MAX(corrected, 0) + (uint64_t)MAX(rebuilt, 0);
    return bytes ? bytes * NS_PER_SECOND / rebuild->bytes_per_second : TICK_NS;
}

static void *run_rebuild(void *argument)
{
    struct rebuild *rebuild = argument;

    for (uint64_t due_ns = monotonic_ns() + TICK_NS; !rebuild->is_stopping;) {
        uint64_t now = monotonic_ns();

        if (now < due_ns)
            wait_readable(rebuild->notifier, due_ns - now);
        else
            due_ns = now + take_paced_step(rebuild);
    }
    return NULL;
}

int rebuild_start(struct rebuild *rebuild, uint64_t bytes_per_second)
{
    if (!has_parity(rebuild) || !bytes_per_second)
        return 0;

    rebuild->bytes_per_second = bytes_per_second;
    rebuild->notifier = notifier_new();
    if (rebuild->notifier < 0)
        return rebuild->notifier;

    int rc = thread_start(&rebuild->thread, "weir-rebuild", run_rebuild, rebuild);
    rebuild->has_thread = rc == 0;
    if (rc < 0)
        close(rebuild->notifier);
    return rc;
}

void rebuild_release(struct rebuild *rebuild)
{
    rebuild->is_released = true;
}

void rebuild_stop(struct rebuild *rebuild)
{
    if (!rebuild->has_thread)
        return;

    rebuild->is_stopping = true;
    notifier_signal(rebuild->notifier);
    pthread_join(rebuild->thread, NULL);
    close(rebuild->notifier);
    rebuild->has_thread = false;
}

uint64_t rebuild_backlog(struct rebuild *rebuild)
{
    const struct segment_table *table = rebuild->reclaimer->object_map->table;
    uint64_t degraded = 0;

    /* Without the lock, which a statistic should not wait for. Writers wait for a grace section, so
     * each covers only a few segments. */
    for (uint32_t slot = 0; rebuild->volume && slot < table->slots;) {
        atomic_uint *guard = grace_enter(&rebuild->reclaimer->object_map->env->grace);

        for (uint32_t end = MIN(slot + SLOTS_PER_SECTION, table->slots); slot < end; slot++)
            degraded += table->segments[slot].sequence &&
                        segment_table_lost_chunks(table, &table->segments[slot]);
        grace_leave(guard);
    }
    return degraded;
}
