/* The public calls on a whole cache: open, sync, flush, clear, repair and close. */
#include "engine/api/cache.h"

#include <stdlib.h>
#include <unistd.h>

#include "engine/recovery/admission_state.h"
#include "engine/write/demote.h"

_Static_assert(WEIR_MAX_KEY_SIZE == RECORD_MAX_KEY_BYTES, "a record must hold any key");
_Static_assert(LOG_MAX_STREAMS == MAX_TTL_BUCKETS + 2,
               "the log, each bucket, and reinserted objects");

const char *weir_error(void)
{
    return error_message();
}

const char *weir_version(void)
{
    return WEIR_VERSION;
}

enum ending { ENDING_FAILED_OPEN, ENDING_FAILED_CLOSE, ENDING_CLEAN };

static void destroy(weir *cache, enum ending ending)
{
    struct object_map *object_map = &cache->object_map;

    maintenance_stop(&cache->maintenance);
    recovery_free(cache->recovery);
    device_writer_free(cache->writer);
    for (unsigned shard = 0; shard < THREAD_SHARDS; shard++)
        io_queue_free(cache->idle[shard].queue);
    buffer_pool_empty(&cache->fragment_buffers);
    rebuild_destroy(&cache->rebuild);
    checkpointer_destroy(&cache->checkpointer);
    object_map_free_dead_manifests(object_map);
    reclaimer_destroy(&cache->reclaimer);
    log_free(cache->eviction_host.log);
    journal_free(object_map->journal);
    if (ending == ENDING_CLEAN && cache->volume)
        admission_state_save(cache->eviction_host.admission, cache->volume);
    segment_table_free(object_map->table);
    dram_free(object_map->dram);
    free(object_map->watch_table.chains);
    index_free(object_map->index);
    policy_free(cache->eviction_host.policy);
    admission_free(cache->eviction_host.admission);
    forecast_close(&cache->forecast);
    if (cache->write_path.notifier >= 0)
        close(cache->write_path.notifier);
    volume_close(cache->volume, ending == ENDING_FAILED_OPEN);
    free(cache);
}

static int open_devices(weir *cache, const weir_options *options)
{
    struct assembly_config config;

    if (!options->path_count)
        return random_bytes(&cache->env.secret, sizeof cache->env.secret);

    int rc = options_assembly(options, &cache->env.logger, &config);
    if (rc == 0)
        rc = volume_open(&config, &cache->env, &cache->volume);
    if (rc < 0)
        return rc;

    for (unsigned number = 0; number < WEIR_MARKS; number++)
        cache->marks[number] = cache->volume->superblock.marks[number];

    /* With nothing to race a slow read against, handing it to a thread would only add latency. */
    cache->borrowed_setup = cache->volume->io_setup;
    if (cache->borrowed_setup.method == IO_THREADS && !cache->volume->geometry.ec.parity)
        cache->borrowed_setup.method = IO_INLINE;
    return 0;
}

static int build_object_map(weir *cache)
{
    const struct memory_plan *plan = &cache->plan;
    struct object_map *map = &cache->object_map;

    map->env = &cache->env;
    map->dram_addresses = plan->fifo_bytes;
    map->segment_bytes = (uint64_t)plan->geometry.extent_bytes * plan->geometry.ec.data;
    map->index = index_new(&plan->index);
    map->table = segment_table_new(cache->volume, plan->geometry, plan->segment_slots);

    /* However large it is, the DRAM tier must leave the log a share of the index. */
    map->dram = dram_new(&(struct dram_config){.clock = &cache->env.clock,
                                               .bytes = plan->fifo_bytes,
                                               .max_entries = MAX(plan->objects / 2, 1),
                                               .heads = plan->dram_heads});
    if (!map->index || !map->dram || !map->table)
        return fail(-ENOMEM, "out of memory: the system refuses the budget (lower memory)");

    map->watch_table.chain_bits = MAX(index_lock_bits(map->index), LEAST_WATCH_CHAIN_BITS);
    map->watch_table.chains = calloc(bit(map->watch_table.chain_bits), sizeof(struct watch_chain));
    return map->watch_table.chains ? 0 : fail_no_memory();
}

static void build_index_growth(weir *cache)
{
    const struct memory_plan *plan = &cache->plan;
    struct object_map *map = &cache->object_map;

    map->growth = (struct index_growth){
        .index = map->index,
        .admission = cache->eviction_host.admission,
        .admission_config = plan->admission,
        .payer = cache->volume ? map->dram->arena : map->table->arena,
        .policy = cache->volume ? map->dram->policy : NULL,
        .first_bytes = plan->index_bytes + plan->admission_bytes,
        .first_dram_bytes = plan->fifo_bytes,
        .most_paid_bytes = plan->most_taken_bytes,
    };
    pthread_mutex_init(&map->growth.lock, NULL);
}

static int build_decisions(weir *cache, const weir_options *options)
{
    struct eviction_host *eviction_host = &cache->eviction_host;

    eviction_host->object_map = &cache->object_map;
    eviction_host->admission_shard = cache->plan.admission.shards - 1;
    eviction_host->ttl_buckets = cache->plan.ttl_buckets;
    eviction_host->spare_segments = cache->plan.spare_segments;
    eviction_host->admission = admission_new(&cache->plan.admission);
    if (!eviction_host->admission)
        return fail_no_memory();

    build_index_growth(cache);
    if (cache->volume)
        index_growth_on_restore(&cache->object_map.growth,
                                admission_state_restore(eviction_host->admission, cache->volume));

    int rc = eviction_host_open(eviction_host, options->eviction, cache->plan.policy);
    return rc < 0 ? rc : forecast_open(&cache->forecast, &cache->env, &cache->plan);
}

static int build_log(weir *cache)
{
    const struct memory_plan *plan = &cache->plan;
    struct object_map *object_map = &cache->object_map;

    int rc = cache->volume
                 ? device_writer_new(cache->volume, memory_plan_write_buffers(plan),
                                     plan->spare_buffers, plan->write_block_bytes, &cache->writer)
                 : 0;
    if (rc == 0 && cache->volume)
        rc = journal_new(cache->volume, &object_map->journal);
    if (rc < 0)
        return rc;

    struct log_config config = {
        .env = &cache->env,
        .table = object_map->table,
        .partitions = plan->partitions,
        .streams = memory_plan_streams(plan),
        .max_records = (uint32_t)clamp(plan->objects / 16, 64, UINT32_MAX),
        .observer = {reclaimer_on_segment, &cache->reclaimer},
        .volume = cache->volume,
        .journal = object_map->journal,
        .writer = cache->writer,
        .spare_buffers = plan->spare_buffers,
    };
    rc = log_new(&config, &cache->eviction_host.log);
    if (rc == 0)
        rc = reclaimer_init(&cache->reclaimer, &cache->eviction_host, plan->ready_segments,
                            plan->reclaim_reads);
    if (rc < 0)
        return rc;

    rebuild_init(&cache->rebuild, &cache->reclaimer, cache->volume, plan->rebuild_stripes);
    return checkpointer_init(&cache->checkpointer, &cache->reclaimer);
}

static int build_request_paths(weir *cache, const weir_options *options)
{
    struct write_path *write_path = &cache->write_path;

    write_path->object_map = &cache->object_map;
    write_path->reclaimer = &cache->reclaimer;
    write_path->has_write_budget = cache->plan.admission.write_budget > 0;
    write_path->limits = &cache->plan.limits;
    write_path->admission = cache->eviction_host.admission;

    cache->fragment_buffers.block_bytes = cache->plan.fragment_buffer_bytes;
    cache->fragment_buffers.spare_limit = cache->plan.fragment_buffers;
    cache->read_context = (struct read_context){
        .object_map = &cache->object_map,
        .write_path = write_path,
        .eviction_host = &cache->eviction_host,
        .forecast = &cache->forecast,
        .flash = {cache->volume, cache->writer, NULL},
        .fragments = {cache->volume, cache->writer, &cache->fragment_buffers},
    };
    cache->maintenance.write_path = write_path;
    cache->maintenance.checkpointer = &cache->checkpointer;
    cache->maintenance.index_advice =
        (struct index_advice){.plan = &cache->plan, .object_map = &cache->object_map};
    cache->maintenance.rebuild = &cache->rebuild;
    cache->maintenance.rebuild_bytes_per_second = options->rebuild_bytes_per_second;

    write_path->notifier = notifier_new();
    return MIN(write_path->notifier, 0);
}

/* Memory and threads are acquired before recovery commits this open to the superblocks, so that an
 * open which runs out of them does not take the devices over. */
static int start(weir *cache, const weir_options *options)
{
    const struct memory_plan *plan = &cache->plan;
    struct recovery_config config = {
        .reclaimer = &cache->reclaimer,
        .volume = cache->volume,
        .dram_bytes = plan->fifo_bytes - MIN(plan->fifo_bytes, plan->most_taken_bytes),
        .spare_bytes = options->memory_bytes - MIN(options->memory_bytes, plan->total_bytes),
        .in_background = options->opens_in_background,
    };

    int rc = maintenance_start(&cache->maintenance);
    if (rc == 0)
        rc = recovery_open(&config, &cache->recovery);
    if (rc < 0)
        return rc;

    eviction_host_start(&cache->eviction_host);
    index_advice_at_open(&cache->maintenance.index_advice);
    cache->maintenance.wear_notice = wear_notice_start(
        &cache->plan.admission, cache->plan.device_bytes, clock_now(&cache->env.clock));
    maintenance_release(&cache->maintenance);
    recovery_start(cache->recovery);
    return 0;
}

static int build(weir *cache, const weir_options *options)
{
    cache->log_callback = options->log;
    cache->env.logger = options_logger(&cache->log_callback);
    grace_init(&cache->env.grace);
    pthread_mutex_init(&cache->nested_waits_lock, NULL);
    clock_start(&cache->env.clock, options->clock);

    int rc = fork_watch();
    cache->fork_depth = fork_depth;
    if (rc == 0)
        rc = open_devices(cache, options);
    if (rc == 0)
        options_note_unused(options, cache->volume, &cache->env.logger);
    if (rc == 0)
        rc = memory_plan_make(options, cache->volume, &cache->plan);
    if (rc == 0)
        rc = build_object_map(cache);
    if (rc == 0)
        rc = build_decisions(cache, options);
    if (rc == 0)
        rc = build_log(cache);
    if (rc == 0)
        rc = build_request_paths(cache, options);
    return rc < 0 ? rc : start(cache, options);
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
    opened->write_path.notifier = -1;
    options_init(&defaults);
    int rc = build(opened, options ? options : &defaults);
    if (rc < 0) {
        destroy(opened, ENDING_FAILED_OPEN);
        return rc;
    }

    *cache = opened;
    return 0;
}

static int sync_devices(weir *cache, bool closing)
{
    struct reclaimer *reclaimer = &cache->reclaimer;

    if (!cache->volume)
        return 0;

    log_flush(reclaimer->log);
    device_writer_drain(cache->writer);
    log_commit_written(reclaimer->log, true);
    return journal_sync(cache->object_map.journal, closing);
}

int weir_sync(weir *cache)
{
    int rc = cache_check(cache);
    if (rc < 0)
        return rc;

    checkpointer_keep_pace(&cache->checkpointer);
    return sync_devices(cache, false);
}

/* Flushes the DRAM tier to the log. If every device has failed, the objects stay in DRAM. */
static void empty_dram(weir *cache)
{
    if (!cache->volume || volume_usable(cache->volume))
        demote_flush(&cache->write_path);
}

int weir_flush(weir *cache)
{
    int rc = cache_check(cache);
    if (rc < 0)
        return rc;

    empty_dram(cache);
    return weir_sync(cache);
}

int weir_clear(weir *cache)
{
    int rc = cache_check(cache);
    if (rc < 0)
        return rc;

    recovery_discard(cache->recovery);
    reclaimer_clear(&cache->reclaimer);
    admission_on_clear(cache->eviction_host.admission);
    return weir_sync(cache);
}

int weir_repair(weir *cache)
{
    int rc = cache_check(cache);
    if (rc < 0)
        return rc;

    recovery_wait(cache->recovery);

    /* The first sync finds any device that has failed unnoticed. */
    rc = sync_devices(cache, false);
    if (rc == 0)
        rc = maintenance_rebuild_now(&cache->maintenance);
    return rc < 0 ? rc : sync_devices(cache, false);
}

int weir_close(weir *cache)
{
    if (!cache)
        return 0;

    int rc = cache_check(cache);
    if (rc < 0)
        return rc;

    recovery_stop(cache->recovery);
    maintenance_stop(&cache->maintenance);
    if (cache->volume)
        empty_dram(cache);
    rc = sync_devices(cache, true);
    destroy(cache, rc < 0 ? ENDING_FAILED_CLOSE : ENDING_CLEAN);
    return rc;
}
