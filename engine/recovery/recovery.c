#include "engine/recovery/recovery.h"

#include <inttypes.h>
#include <sched.h>
#include <stdlib.h>

#include "base/error.h"
#include "engine/reclaim/fragment_refs.h"
#include "engine/reclaim/reclaim_segment.h"
#include "engine/recovery/checkpoint.h"
#include "engine/recovery/segment_loader.h"
#include "flash/log/journal_replay.h"

#define PROGRESS_INTERVAL_NS NS_PER_SECOND

enum {
    /* A loader has one read in flight, so there are more of them than CPUs. */
    LOADERS_PER_CPU = 2,
    MOST_LOADERS = 64,
    LEAST_SEGMENTS_PER_LOADER = 4,
    MOST_GROUP_BITS = 10,
    LEAST_MEMORY_BYTES = 512 << 10,

    /* With this, the filter loses about one object in 10,000 when half of the keys have changed. */
    FILTER_BYTES_PER_RECORD = 2,
};

struct worker {
    struct recovery *recovery;
    struct segment_loader loader;
    pthread_t thread;
};

struct recovery {
    /* Constant once the segments are being loaded. */
    struct recovery_config config;
    struct object_map *map;
    struct log *log;
    struct loader_config loader_config;
    struct replay_findings findings;
    struct changed_keys *changed_keys; /* NULL if there can be none */
    struct worker *workers;
    unsigned worker_count;
    struct segment **segments; /* in the order in which they are loaded */
    uint32_t segment_count;
    uint32_t hidden_count; /* in the background, these come first */
    struct replay_memory replay_memory;
    uint64_t records; /* of all segments, live or dead */
    uint64_t least_live;
    uint64_t first_order;  /* the seal_order of the segments that were open */
    int64_t charged_bytes; /* to the DRAM tier */

    pthread_t thread;
    bool has_thread;
    atomic_bool is_stopping;   /* seq_cst */
    atomic_bool is_discarding; /* seq_cst */

    pthread_mutex_t lock; /* guards the rest; nothing else is locked under it */
    pthread_cond_t ended;
    struct journal_replay *replay;
    uint32_t next;
    uint32_t end; /* the workers stop at this place in `segments` */
    uint64_t next_report_ns;
    int error;
    bool has_ended;
};

static void report(const struct recovery *recovery, const char *problem)
{
    logger_write(&recovery->map->env->logger, LOGGER_WARNING, "%s: %s",
                 recovery->config.volume->paths[0], problem);
}

/* ---- Loading ---- */

static void report_progress(struct recovery *recovery, uint32_t done)
{
    logger_write(&recovery->map->env->logger, LOGGER_INFO,
                 "recovering: %" PRIu32 " of %" PRIu32 " segments, %" PRIu64 " objects", done,
                 recovery->segment_count, index_count_estimate(recovery->map->index));
}

/* Claims the next segment that has not been freed, and gives the loader its dead records. */
static struct segment *take_segment(struct recovery *recovery, struct segment_loader *loader)
{
    struct segment *segment = NULL;

    pthread_mutex_lock(&recovery->lock);
    while (!segment && recovery->next < recovery->end && !recovery->is_stopping) {
        segment = recovery->segments[recovery->next++];
        segment = segment_begin_loading(segment) ? segment : NULL;
    }
    if (segment && journal_replay_dead(recovery->replay, segment, &loader->dead) < 0)
        recovery->error = -ENOMEM;

    uint32_t done = recovery->next;
    bool reports = monotonic_ns() >= recovery->next_report_ns;
    if (reports)
        recovery->next_report_ns = monotonic_ns() + PROGRESS_INTERVAL_NS;
    pthread_mutex_unlock(&recovery->lock);

    if (reports)
        report_progress(recovery, done);
    return segment;
}

/* The journal already has the segment's history, and needs only what the loader has found out. A
 * record that could not be read counts as dead, or else it could outlast its key's tombstone. */
static void journal_findings(struct recovery *recovery, struct segment_loader *loader)
{
    struct segment *segment = loader->segment;

    if (segment_loader_left_some_out(loader))
        live_bitmap_write(&loader->live, recovery->map->journal, segment->slot);
    if (segment->has_unsummarized)
        log_describe(recovery->log, segment, segment->journal_since);
}

static bool is_empty(const struct segment *segment)
{
    return !segment->live && !segment->has_fragments;
}

static void *run_worker(void *argument)
{
    struct recovery *recovery = ((struct worker *)argument)->recovery;
    struct segment_loader *loader = &((struct worker *)argument)->loader;

    for (struct segment *segment = NULL; (segment = take_segment(recovery, loader));) {
        uint64_t since = journal_position(recovery->map->journal);
        int rc = 0;

        if (recovery->is_discarding)
            segment_loader_skip(loader, segment);
        else
            rc = segment_loader_load(loader, segment);

        if (recovery->config.in_background)
            journal_findings(recovery, loader);
        else if (!is_empty(segment))
            (void)checkpoint_enter(recovery->config.reclaimer, segment,
                                   segment->has_dead ? &loader->live : NULL, since);

        segment->loading = SEGMENT_LOADED;
        segment_table_schedule_check(recovery->map->table, segment, 0);

        if (rc < 0) {
            pthread_mutex_lock(&recovery->lock);
            recovery->error = rc;
            pthread_mutex_unlock(&recovery->lock);
        }
    }
    return NULL;
}

/* Loads the segments before `end`. The caller is the first worker, and if no thread can be started,
 * the only one. */
static void load_segments(struct recovery *recovery, uint32_t end)
{
    struct worker *workers = recovery->workers;
    unsigned started = 1;

    recovery->end = end;
    while (started < recovery->worker_count &&
           thread_start(&workers[started].thread, "weir-recovery", run_worker, &workers[started]) ==
               0)
        started++;
    run_worker(&workers[0]);
    while (--started)
        pthread_join(workers[started].thread, NULL);
}

static void report_outcome(const struct recovery *recovery)
{
    struct env *env = recovery->map->env;
    uint64_t unindexed = 0;

    for (unsigned i = 0; i < recovery->worker_count; i++) {
        count(&env->counters, COUNT_EXPIRED_OBJECTS, recovery->workers[i].loader.expired);
        unindexed += recovery->workers[i].loader.unindexed;
    }
    count(&env->counters, COUNT_INDEX_EVICTED_OBJECTS, unindexed);
    if (unindexed)
        logger_write(&env->logger, LOGGER_WARNING,
                     "%s: the oldest %" PRIu64
                     " objects do not fit the index: raise the option objects",
                     recovery->config.volume->paths[0], unindexed);
}

/* Growing the index while it is empty saves moving its entries several times. */
static void grow_index(struct recovery *recovery)
{
    index_expect(recovery->map->index, recovery->least_live);
    while (!recovery->is_stopping && index_growth_step(&recovery->map->growth))
        continue;
}

static void free_memory(struct recovery *recovery)
{
    for (unsigned i = 0; i < recovery->worker_count; i++)
        segment_loader_destroy(&recovery->workers[i].loader);
    changed_keys_free(recovery->changed_keys);
    journal_replay_free(recovery->replay);
    free(recovery->workers);
    free((void *)recovery->segments);
    if (recovery->charged_bytes)
        arena_charge(recovery->map->dram->arena, -recovery->charged_bytes);

    recovery->worker_count = 0;
    recovery->changed_keys = NULL;
    recovery->replay = NULL;
    recovery->workers = NULL;
    recovery->segments = NULL;
    recovery->charged_bytes = 0;
}

/* ---- While the open waits ---- */

/* Frees a segment that is empty or got no checkpoint, and lets the log go on in one that was open.
 */
static void free_or_resume_segment(struct recovery *recovery, struct segment *segment)
{
    struct object_map *map = recovery->map;

    if (is_empty(segment)) {
        count(&map->env->counters, COUNT_EXPIRED_SEGMENTS,
              is_expired(segment->expiry, recovery->loader_config.now));
        log_begin_release(recovery->log, segment);
        log_release(recovery->log, segment);
    } else if (segment->journal_since < journal_generation_start(map->journal)) {
        reclaim_segment(recovery->config.reclaimer->eviction_host, segment,
                        COUNT_JOURNAL_EVICTED_OBJECTS);
    } else if (segment->seal_order == recovery->first_order) {
        log_resume(recovery->log, segment);
    }
}

static int recover_now(struct recovery *recovery)
{
    grow_index(recovery);
    load_segments(recovery, recovery->segment_count);
    if (recovery->error < 0)
        return fail_no_memory();

    for (uint32_t i = 0; i < recovery->segment_count; i++)
        free_or_resume_segment(recovery, recovery->segments[i]);
    report_outcome(recovery);
    return 0;
}

/* ---- In the background ---- */

/* Moves the segments with unsummarized records to the front, and hides them from gets. Returns how
 * many there are. recovery.h gives the reason. */
static uint32_t hide_unsummarized(struct recovery *recovery)
{
    uint32_t hidden = 0;
    uint32_t others = recovery->segment_count;

    for (struct segment *segment = recovery->map->table->oldest; segment;
         segment = segment->newer) {
        segment->is_hidden = segment->has_unsummarized;
        recovery->segments[segment->is_hidden ? hidden++ : --others] = segment;
    }
    return hidden;
}

/* Reclaim may have taken a segment from the loaders and not yet told the journal that it is free.
 * The reclaim lock waits for that, so afterwards every record that was passed over stays dead. */
static void commit_loaded(struct recovery *recovery)
{
    pthread_mutex_lock(&recovery->config.reclaimer->lock);
    pthread_mutex_unlock(&recovery->config.reclaimer->lock);
    (void)journal_commit(recovery->map->journal);
}

static void *run_background(void *argument)
{
    struct recovery *recovery = argument;

    grow_index(recovery);
    load_segments(recovery, recovery->hidden_count);
    commit_loaded(recovery);
    load_segments(recovery, recovery->segment_count);
    commit_loaded(recovery);

    if (!recovery->is_stopping) {
        if (recovery->error < 0)
            report(recovery, "out of memory during recovery, so some objects are dropped");
        report_outcome(recovery);

        for (uint32_t i = 0; i < recovery->hidden_count; i++)
            recovery->segments[i]->is_hidden = false;
        object_map_end_recovery(recovery->map);
        free_memory(recovery);
    }

    pthread_mutex_lock(&recovery->lock);
    recovery->has_ended = true;
    pthread_cond_broadcast(&recovery->ended);
    pthread_mutex_unlock(&recovery->lock);
    return NULL;
}

/* Returns false if the open has to wait after all. */
static bool prepare_background(struct recovery *recovery)
{
    /* Only the loaders drop the objects with a TTL, and the next open would not know that it must.
     */
    if (!recovery->loader_config.time_is_known) {
        report(recovery,
               "open=background: the downtime is unknown, so this open waits for recovery");
        return false;
    }
    if (!journal_replay_copy(recovery->replay, recovery->map->journal)) {
        report(recovery, recovery->findings.is_in_batches
                             ? "open=background: the journal's tombstones do not fit in memory, so "
                               "this open waits for recovery (raise memory or dram_fifo)"
                             : "open=background: the journal has no room for a copy of its "
                               "tombstones, so this open waits for recovery");
        return false;
    }

    uint64_t bytes = recovery->findings.tombstone_bytes + recovery->changed_keys->bytes +
                     recovery->worker_count * segment_loader_bytes(&recovery->loader_config);

    /* What the index is not going to need is either set aside for it, or lies in the DRAM tier. */
    uint64_t unused = replay_memory_bytes(recovery->replay_memory, recovery->records) -
                      recovery->replay_memory.least_bytes;
    uint64_t unused_in_dram = recovery->map->growth.payer ? unused : 0;
    bytes -= MIN(bytes, recovery->config.spare_bytes + unused - unused_in_dram);

    /* A tiny DRAM tier cannot spare even the least that recovery takes. */
    recovery->charged_bytes =
        (int64_t)MIN(bytes, recovery->config.dram_bytes * 3 / 4 + unused_in_dram);
    arena_charge(recovery->map->dram->arena, recovery->charged_bytes);
    recovery->hidden_count = hide_unsummarized(recovery);
    recovery->map->changed_keys = recovery->changed_keys;
    return true;
}

void recovery_start(struct recovery *recovery)
{
    if (!recovery)
        return;

    recovery->has_thread =
        thread_start(&recovery->thread, "weir-recovery", run_background, recovery) == 0;
    if (!recovery->has_thread) {
        report(recovery, "open=background: cannot start a thread, so this open waits for recovery");
        run_background(recovery);
    }
}

void recovery_wait(struct recovery *recovery)
{
    if (!recovery)
        return;

    pthread_mutex_lock(&recovery->lock);
    while (!recovery->has_ended)
        pthread_cond_wait(&recovery->ended, &recovery->lock);
    pthread_mutex_unlock(&recovery->lock);
}

void recovery_discard(struct recovery *recovery)
{
    if (recovery)
        recovery->is_discarding = true;
    recovery_wait(recovery);
}

void recovery_stop(struct recovery *recovery)
{
    if (!recovery || !recovery->has_thread)
        return;

    recovery->is_stopping = true;
    pthread_join(recovery->thread, NULL);
    recovery->has_thread = false;
}

void recovery_free(struct recovery *recovery)
{
    if (!recovery)
        return;

    recovery_stop(recovery);
    recovery->map->changed_keys = NULL;
    free_memory(recovery);
    free(recovery);
}

/* ---- Opening ---- */

/* Half of the memory is for the journal's tombstones, an eighth for the filter of changed keys, and
 * an eighth for the loaders. The rest stays with the DRAM tier. */
static size_t memory_share(const struct recovery_config *config, unsigned eighths)
{
    return MAX(config->dram_bytes + config->spare_bytes, LEAST_MEMORY_BYTES) / 8 * eighths;
}

static struct replay_memory replay_memory_of(const struct recovery_config *config)
{
    struct index *index = config->reclaimer->object_map->index;
    uint64_t limit = index_limit(index);

    return (struct replay_memory){memory_share(config, 4),
                                  limit - MIN(limit, index_capacity(index))};
}

static int replay_journal(struct recovery *recovery)
{
    struct env *env = recovery->map->env;
    struct volume *volume = recovery->config.volume;
    struct loader_config *loader_config = &recovery->loader_config;

    int rc = journal_replay_new(volume, log_queue(recovery->log), recovery->map->table,
                                replay_memory_bytes(recovery->replay_memory, 0),
                                &recovery->findings, &recovery->replay);
    if (rc < 0)
        return rc;

    loader_config->time_is_known =
        clock_resume(&env->clock, &recovery->findings.stamp, volume->previous_run.same_boot,
                     volume->previous_run.clean);
    loader_config->now = clock_now(&env->clock);
    recovery->first_order = recovery->map->table->last_sequence;
    fragment_refs_restore(recovery->map->table);

    count(&env->counters, COUNT_DAMAGED_JOURNAL_SECTORS, recovery->findings.damaged_sectors);
    if (recovery->findings.damaged_sectors)
        report(recovery,
               "the journal is damaged, so the objects that it may have invalidated are dropped");
    if (!loader_config->time_is_known)
        report(recovery, "there is no telling how long the cache was closed, so objects with a TTL "
                         "are dropped");
    return 0;
}

static int list_segments(struct recovery *recovery)
{
    struct segment_table *table = recovery->map->table;

    recovery->segments = (struct segment **)calloc(table->slots, sizeof *recovery->segments);
    if (!recovery->segments)
        return fail_no_memory();

    for (struct segment *segment = table->newest; segment; segment = segment->older) {
        recovery->segments[recovery->segment_count++] = segment;
        recovery->records += segment->records;
        segment->loading = SEGMENT_AWAITS_LOADING;
    }

    recovery->least_live = journal_replay_least_live(recovery->replay);
    journal_replay_shrink(recovery->replay,
                          replay_memory_bytes(recovery->replay_memory, recovery->records),
                          &recovery->findings);
    return 0;
}

static void add_key_tombstone(void *context, uint64_t key_tombstone)
{
    struct recovery *recovery = context;

    if (!changed_keys_allow_epoch(recovery->changed_keys, key_tombstone_epoch(key_tombstone)))
        recovery->error = -ENOMEM;
    changed_keys_add(recovery->changed_keys, key_tombstone);
}

static int gather_changed_keys(struct recovery *recovery)
{
    uint64_t records = recovery->records + recovery->findings.key_tombstones;

    if (!recovery->findings.key_tombstones && !recovery->config.in_background)
        return 0;

    recovery->loader_config.changed_keys = recovery->changed_keys = changed_keys_new(
        MIN(records * FILTER_BYTES_PER_RECORD, memory_share(&recovery->config, 1)));
    if (!recovery->changed_keys ||
        !changed_keys_allow_epoch(recovery->changed_keys, recovery->config.volume->epoch))
        return fail_no_memory();

    int rc = journal_replay_keys(recovery->replay, add_key_tombstone, recovery);
    return rc < 0 || recovery->error < 0 ? fail_no_memory() : 0;
}

static unsigned usable_cpus(void)
{
    cpu_set_t cpus;

    return sched_getaffinity(0, sizeof cpus, &cpus) == 0 ? (unsigned)CPU_COUNT(&cpus)
                                                         : MOST_LOADERS;
}

static int add_workers(struct recovery *recovery)
{
    struct loader_config *config = &recovery->loader_config;
    size_t memory_bytes = memory_share(&recovery->config, 1);
    uint64_t wanted =
        MIN(LOADERS_PER_CPU * usable_cpus(), recovery->segment_count / LEAST_SEGMENTS_PER_LOADER);

    /* In inline mode, a run must repeat exactly. */
    wanted = recovery->config.reclaimer->is_inline ? 1 : clamp(wanted, 1, MOST_LOADERS);
    config->group_bits = MIN(index_lock_bits(recovery->map->index), MOST_GROUP_BITS);
    while (config->group_bits && segment_loader_bytes(config) > memory_bytes)
        config->group_bits--;
    wanted = clamp(memory_bytes / segment_loader_bytes(config), 1, wanted);

    recovery->workers = calloc(wanted, sizeof *recovery->workers);
    int rc = recovery->workers ? 0 : fail_no_memory();
    while (rc == 0 && recovery->worker_count < wanted) {
        struct worker *worker = &recovery->workers[recovery->worker_count++];

        worker->recovery = recovery;
        rc = segment_loader_init(&worker->loader, config);
    }
    return rc;
}

static int recover(struct recovery *recovery)
{
    int rc = replay_journal(recovery);
    if (rc == 0)
        rc = list_segments(recovery);
    if (rc == 0)
        rc = gather_changed_keys(recovery);
    if (rc == 0)
        rc = add_workers(recovery);
    if (rc < 0)
        return rc;

    recovery->config.in_background =
        recovery->config.in_background && recovery->segment_count && prepare_background(recovery);
    return recovery->config.in_background ? 0 : recover_now(recovery);
}

static int open_warm(const struct recovery_config *config, struct recovery **result)
{
    struct reclaimer *reclaimer = config->reclaimer;
    struct recovery *recovery = malloc(sizeof *recovery);
    if (!recovery)
        return fail_no_memory();

    *recovery = (struct recovery){
        .config = *config,
        .map = reclaimer->object_map,
        .log = reclaimer->log,
        .loader_config = {.object_map = reclaimer->object_map, .log = reclaimer->log},
        .replay_memory = replay_memory_of(config),
        .next_report_ns = monotonic_ns() + PROGRESS_INTERVAL_NS,
    };
    pthread_mutex_init(&recovery->lock, NULL);
    pthread_cond_init(&recovery->ended, NULL);

    int rc = recover(recovery);
    if (rc == 0 && recovery->config.in_background)
        *result = recovery;
    else
        recovery_free(recovery);
    return rc;
}

int recovery_open(const struct recovery_config *config, struct recovery **result)
{
    struct object_map *map = config->reclaimer->object_map;
    struct volume *volume = config->volume;

    *result = NULL;
    if (volume)
        journal_limit_replay(map->journal, replay_memory_of(config));

    int rc = volume && volume->previous_run.warm && volume_usable(volume)
                 ? open_warm(config, result)
                 : segment_table_start(map->table);
    if (rc < 0 || !volume)
        return rc;

    return journal_activate(map->journal);
}
