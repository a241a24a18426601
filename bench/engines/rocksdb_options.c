#include "bench/engines/rocksdb_options.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "base/units.h"

enum { MAX_BACKGROUND_JOBS = 8, CACHE_SHARD_BITS = 4 };

#define MAX_MEMTABLE_BYTES (UINT64_C(256) << 20)

/* Two memtables take up to half of the memory. One cache takes the rest, for data, index and filter
 * blocks and for blobs. */
struct budget {
    uint64_t memtable_bytes;
    uint64_t cache_bytes;
    uint64_t disk_bytes;
};

static struct budget divide_budget(const struct cache_setup *setup)
{
    uint64_t memory_bytes = cache_setup_memory_bytes(setup);
    struct budget budget = {.memtable_bytes = memory_bytes / 4};

    if (budget.memtable_bytes > MAX_MEMTABLE_BYTES)
        budget.memtable_bytes = MAX_MEMTABLE_BYTES;
    budget.cache_bytes = memory_bytes - 2 * budget.memtable_bytes;
    budget.disk_bytes = disk_bytes(setup);
    return budget;
}

static long background_jobs(void)
{
    long processors = sysconf(_SC_NPROCESSORS_ONLN);

    if (processors > MAX_BACKGROUND_JOBS)
        return MAX_BACKGROUND_JOBS;
    return processors > 2 ? processors : 2;
}

static void write_common(char *text, size_t capacity, struct budget budget, bool direct_io)
{
    const char *direct = direct_io ? "true" : "false";

    (void)snprintf(text, capacity,
                   "use_direct_reads=%s; use_direct_io_for_flush_and_compaction=%s; "
                   "compaction_readahead_size=2M; compression=kNoCompression; "
                   "write_buffer_size=%" PRIu64 "; max_write_buffer_number=2; "
                   "memtable_whole_key_filtering=true; memtable_prefix_bloom_size_ratio=0.02; "
                   "max_background_jobs=%ld; "
                   "block_based_table_factory={filter_policy=bloomfilter:10; "
                   "optimize_filters_for_memory=true; cache_index_and_filter_blocks=true; "
                   "pin_l0_filter_and_index_blocks_in_cache=true; "
                   "data_block_index_type=kDataBlockBinaryAndHash; checksum=kXXH3}; ",
                   direct, direct, budget.memtable_bytes, background_jobs());
}

static void write_mode(char *text, size_t capacity, enum rocks_mode mode, struct budget budget)
{
    /* With blobs, table files hold only keys, and the levels shrink to match. */
    uint64_t file_bytes = budget.memtable_bytes / (mode == ROCKS_BLOB ? 16 : 1);

    if (mode == ROCKS_FIFO) {
        (void)snprintf(text, capacity,
                       "compaction_style=kCompactionStyleFIFO; ttl=0; compaction_options_fifo="
                       "{max_table_files_size=%" PRIu64 "; allow_compaction=false}",
                       budget.disk_bytes);
        return;
    }
    (void)snprintf(text, capacity,
                   "level_compaction_dynamic_level_bytes=true; target_file_size_base=%" PRIu64
                   "; max_bytes_for_level_base=%" PRIu64 "%s",
                   file_bytes, 4 * file_bytes,
                   mode == ROCKS_BLOB ? "; enable_blob_files=true; min_blob_size=256; "
                                        "enable_blob_garbage_collection=true; "
                                        "blob_compaction_readahead_size=256K"
                                      : "");
}

static rocksdb_options_t *base_options(struct budget budget)
{
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_lru_cache_options_t *cache_options = rocksdb_lru_cache_options_create();
    rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();

    rocksdb_lru_cache_options_set_capacity(cache_options, budget.cache_bytes);
    rocksdb_lru_cache_options_set_num_shard_bits(cache_options, CACHE_SHARD_BITS);

    rocksdb_cache_t *cache = rocksdb_cache_create_lru_opts(cache_options);
    rocksdb_block_based_options_set_block_cache(table, cache);
    rocksdb_options_set_block_based_table_factory(options, table);
    rocksdb_options_set_blob_cache(options, cache);
    rocksdb_options_set_create_if_missing(options, 1);

    /* RocksDB's own log would count as bytes written. */
    rocksdb_options_set_info_log_level(options, 3 /* errors only */);
    rocksdb_options_set_stats_dump_period_sec(options, 0);

    rocksdb_cache_destroy(cache);
    rocksdb_block_based_options_destroy(table);
    rocksdb_lru_cache_options_destroy(cache_options);
    return options;
}

int rocks_check(char *error)
{
    if (!error)
        return 0;

    int rc = fail(-EIO, "%s", error);
    rocksdb_free(error);
    return rc;
}

/* Replaces the options with a changed copy. */
static int apply_text(rocksdb_options_t **options, const char *text)
{
    rocksdb_options_t *changed = rocksdb_options_create();
    char *error = NULL;

    rocksdb_get_options_from_string(*options, text, changed, &error);
    rocksdb_options_destroy(*options);
    *options = changed;
    return rocks_check(error);
}

int rocks_options_new(enum rocks_mode mode, const struct engine_config *config, bool direct_io,
                      struct engine_facts *facts, rocksdb_options_t **options)
{
    struct budget budget = divide_budget(config->cache);
    const char *overrides = config->rocksdb_options;
    char text[1536];

    write_common(text, sizeof text, budget, direct_io);
    write_mode(text + strlen(text), sizeof text - strlen(text), mode, budget);
    *facts = (struct engine_facts){.capacity_bytes = budget.disk_bytes,
                                   .max_value_bytes = JOB_MAX_VALUE_BYTES};
    (void)snprintf(facts->settings, sizeof facts->settings,
                   "no WAL; %s of block cache; gets and sets in batches of iodepth; %s%s%s",
                   format_size(budget.cache_bytes).text, text, overrides ? "; then " : "",
                   overrides ? overrides : "");

    *options = base_options(budget);
    int rc = apply_text(options, text);
    if (rc == 0 && overrides && apply_text(options, overrides) < 0)
        rc = fail(-EINVAL, "--rocksdb-options: %s", error_message());
    if (rc < 0)
        rocksdb_options_destroy(*options);
    return rc;
}

int rocks_options_check(const struct engine_config *config)
{
    rocksdb_options_t *options = NULL;
    struct engine_facts facts;

    if (cache_setup_device_count(config->cache) == 0)
        return fail(-EINVAL, "RocksDB needs a disk, and --devices=none gives it none");

    int rc = rocks_options_new(ROCKS_LEVELED, config, true, &facts, &options);
    if (rc == 0)
        rocksdb_options_destroy(options);
    return rc;
}
