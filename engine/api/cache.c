/* A cache's life: open, sync, flush, repair and close. */
#include "engine/api/cache.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/mmap_alloc.h"
#include "engine/reclaim/fragment_refs.h"
#include "engine/recovery/recovery.h"

_Static_assert(WEIR_MAX_KEY_SIZE == RECORD_MAX_KEY_BYTES, "a record must hold any key");
_Static_assert(LOG_MAX_STREAMS == MAX_TTL_BUCKETS + 2, "the log, each bucket, and carried objects");

const char *weir_error(void)
{
    return error_message();
}

const char *weir_version(void)
{
    return WEIR_VERSION;
}

static void destroy(weir *cache, bool undo)
{
    struct catalog *catalog = &cache->catalog;

    upkeep_stop(&cache->upkeep);
    writer_free(cache->writer);
    for (unsigned lane = 0; lane < THREAD_LANES; lane++)
        io_queue_free(cache->idle[lane].queue);
    block_pool_empty(&cache->piece_blocks);
    repair_destroy(&cache->repair);
    snapshots_destroy(&cache->snapshots);
    catalog_free_dead_heads(catalog);
    log_free(cache->space.log);
    journal_free(catalog->journal);
    table_free(catalog->table);
    pages_free(catalog->segment_memory, cache->budget.capacity_bytes);
    fifo_free(catalog->fifo);
    index_free(catalog->index);
    policy_free(cache->steward.policy);
    admission_free(cache->steward.admission);
    forecast_close(&cache->forecast);
    if (cache->intake.doorbell >= 0)
        close(cache->intake.doorbell);
    volume_close(cache->volume, undo);
    free(cache);
}

static int open_devices(weir *cache, const weir_options *options)
{
    struct assembly_config config;

    if (!options->path_count)
        return random_bytes(&cache->services.secret, sizeof cache->services.secret);

    int rc = options_assembly(options, &cache->services.notices, &config);
    if (rc == 0)
        rc = volume_open(&config, &cache->services, &cache->volume);
    if (rc < 0)
        return rc;

    for (unsigned number = 0; number < WEIR_MARKS; number++)
        cache->marks[number] = cache->volume->superblock.marks[number];

    /* With nothing to race a slow read against, handing it to a thread would only add latency. */
    cache->borrowed_setup = cache->volume->io_setup;
    if (cache->borrowed_setup.method == IO_THREADS && !cache->volume->geometry.code.parity)
        cache->borrowed_setup.method = IO_INLINE;
    return 0;
}

static int build_catalog(weir *cache, const weir_options *options)
{
    const struct budget *budget = &cache->budget;
    struct catalog *catalog = &cache->catalog;

    catalog->services = &cache->services;
    catalog->fifo_bytes = budget->fifo_bytes;
    catalog->segment_bytes = (uint64_t)budget->geometry.extent_bytes * budget->geometry.code.data;
    catalog->max_objects = budget->objects;
    catalog->index = index_new(budget->objects, budget->place_bits, options->eviction->meta_bytes);
    /* However large it is, the FIFO must leave flash a share of the index. */
    catalog->fifo = fifo_new(budget->fifo_bytes, MAX(budget->objects / 2, 1));
    catalog->table = table_new(cache->volume, budget->geometry, budget->segment_slots);
    catalog->segment_memory = cache->volume ? NULL : pages_new(budget->capacity_bytes);

    if (!catalog->index || !catalog->fifo || !catalog->table ||
        (!cache->volume && !catalog->segment_memory))
        return fail(-ENOMEM, "out of memory: the system refuses the budget (lower memory)");
    return 0;
}

static int build_decisions(weir *cache, const weir_options *options)
{
    struct steward *steward = &cache->steward;

    steward->catalog = &cache->catalog;
    steward->ttl_buckets = cache->budget.ttl_buckets;
    steward->spare_segments = cache->budget.spare_segments;
    steward->admission = admission_new(&cache->budget.admission);
    if (!steward->admission)
        return fail_no_memory();

    int rc = steward_open(steward, options->eviction, cache->budget.policy);
    return rc < 0 ? rc : forecast_open(&cache->forecast, &cache->services, &cache->budget);
}

static int build_log(weir *cache)
{
    const struct budget *budget = &cache->budget;
    struct catalog *catalog = &cache->catalog;

    int rc = cache->volume ? writer_new(cache->volume, budget->write_buffers,
                                        budget->write_block_bytes, &cache->writer)
                           : 0;
    if (rc == 0 && cache->volume)
        rc = journal_new(cache->volume, &catalog->journal);
    if (rc < 0)
        return rc;

    struct log_config config = {
        .services = &cache->services,
        .table = catalog->table,
        .streams = budget->ttl_buckets + budget->other_streams,
        .max_records = (uint32_t)clamp(budget->objects / 16, 64, UINT32_MAX),
        .observer = {space_note_segment, &cache->space},
        .volume = cache->volume,
        .journal = catalog->journal,
        .writer = cache->writer,
        .memory = catalog->segment_memory,
    };
    rc = log_new(&config, &cache->steward.log);
    if (rc < 0)
        return rc;

    space_init(&cache->space, &cache->steward);
    repair_init(&cache->repair, &cache->space, cache->volume);
    return snapshots_init(&cache->snapshots, &cache->space);
}

static int build_request_paths(weir *cache, const weir_options *options)
{
    struct intake *intake = &cache->intake;

    intake->catalog = &cache->catalog;
    intake->space = &cache->space;
    intake->has_write_budget = cache->budget.admission.write_budget > 0;
    intake->admission = cache->steward.admission;

    cache->piece_blocks.block_bytes = cache->budget.piece_block_bytes;
    cache->piece_blocks.spare_limit = cache->budget.piece_blocks;
    cache->sources = (struct sources){
        .catalog = &cache->catalog,
        .intake = intake,
        .steward = &cache->steward,
        .forecast = &cache->forecast,
        .flash = {cache->volume, cache->writer, NULL},
        .pieces = {cache->volume, cache->writer, &cache->piece_blocks},
    };
    cache->upkeep.intake = intake;
    cache->upkeep.snapshots = &cache->snapshots;
    cache->upkeep.repair = &cache->repair;
    cache->upkeep.rebuild_bytes_per_second = options->rebuild_bytes_per_second;

    intake->doorbell = doorbell_new();
    return MIN(intake->doorbell, 0);
}

/* Whatever can run out is had before recovery ends, which is when the devices change hands. */
static int start(weir *cache)
{
    int rc = upkeep_start(&cache->upkeep);

    /* The FIFO's share of the budget is not in use yet. */
    if (rc == 0)
        rc = recover(&cache->snapshots, cache->volume, MAX(cache->budget.fifo_bytes, 256 * KIB));
    if (rc < 0)
        return rc;

    pieces_claim_recovered(cache->catalog.table);
    steward_start(&cache->steward);
    upkeep_release(&cache->upkeep);
    return 0;
}

static int build(weir *cache, const weir_options *options)
{
    cache->log_callback = options->log;
    cache->services.notices = options_notices(&cache->log_callback);
    grace_init(&cache->services.grace);
    clock_start(&cache->services.clock, options->clock);

    int rc = fork_watch();
    cache->fork_depth = fork_depth;
    if (rc == 0)
        rc = open_devices(cache, options);
    if (rc == 0)
        options_note_unused(options, cache->volume, &cache->services.notices);
    if (rc == 0)
        rc = budget_plan(options, cache->volume, &cache->budget);
    if (rc == 0)
        rc = build_catalog(cache, options);
    if (rc == 0)
        rc = build_decisions(cache, options);
    if (rc == 0)
        rc = build_log(cache);
    if (rc == 0)
        rc = build_request_paths(cache, options);
    return rc < 0 ? rc : start(cache);
}

int weir_open(const weir_options *options, weir **cache)
{
    weir_options defaults;

    if (!cache)
        return fail(-EINVAL, "weir_open: the place for the cache is NULL");
    *cache = NULL;

    weir *opened = aligned_alloc(CACHE_LINE_BYTES, sizeof *opened);
    if (!opened)
        return fail_no_memory();

    memset(opened, 0, sizeof *opened);
    opened->intake.doorbell = -1;
    options_init(&defaults);
    int rc = build(opened, options ? options : &defaults);
    if (rc < 0) {
        destroy(opened, true);
        return rc;
    }

    *cache = opened;
    return 0;
}

static int sync_devices(weir *cache, bool closing)
{
    struct space *space = &cache->space;

    if (!cache->volume)
        return 0;

    pthread_mutex_lock(&space->lock);
    log_flush(space->log);
    pthread_mutex_unlock(&space->lock);

    writer_drain(cache->writer);

    pthread_mutex_lock(&space->lock);
    log_settle(space->log);
    pthread_mutex_unlock(&space->lock);
    return journal_sync(cache->catalog.journal, closing);
}

int weir_sync(weir *cache)
{
    int rc = cache_check(cache);
    if (rc < 0)
        return rc;

    snapshots_help(&cache->snapshots);
    return sync_devices(cache, false);
}

/* With no device left to take them, the objects are better off where they are. */
static void empty_fifo(weir *cache)
{
    if (!cache->volume || volume_usable(cache->volume))
        intake_flush(&cache->intake);
}

int weir_flush(weir *cache)
{
    int rc = cache_check(cache);
    if (rc < 0)
        return rc;

    empty_fifo(cache);
    return weir_sync(cache);
}

int weir_repair(weir *cache)
{
    int rc = cache_check(cache);
    if (rc < 0)
        return rc;

    /* The first sync finds any device that has failed unnoticed. */
    rc = sync_devices(cache, false);
    if (rc == 0)
        rc = upkeep_repair(&cache->upkeep);
    return rc < 0 ? rc : sync_devices(cache, false);
}

int weir_close(weir *cache)
{
    if (!cache)
        return 0;

    int rc = cache_check(cache);
    if (rc < 0)
        return rc;

    upkeep_stop(&cache->upkeep);
    if (cache->volume)
        empty_fifo(cache);
    rc = sync_devices(cache, true);
    destroy(cache, false);
    return rc;
}
