/* Skewed gets on a RocksDB database that is read with O_DIRECT, with or without the adapter. Both
 * have the same DRAM: all of it as RocksDB's block cache, or a quarter of it, and the rest in Weir.
 *
 *   rocksdb_gets FOLDER load|alone|adapter
 */
#include <limits.h>

#include "adapters/rocksdb/weir_rocksdb.h"
#include "bench/load/key_distribution.h"
#include "bench/suite/support/probe.h"

enum { KEYS = 500000, VALUE_BYTES = 1000, WARMING_GETS = 300000, MEASURED_GETS = 100000 };
enum { MEMORY_MIB = 16, FLASH_MIB = 128 };

struct subject {
    rocksdb_t *database;
    rocksdb_readoptions_t *read_options;
    weir_rocksdb *adapter; /* NULL: the database alone */
    uint64_t database_gets;
};

static rocksdb_t *open_database(const char *folder, size_t block_cache_bytes)
{
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();
    rocksdb_cache_t *block_cache = rocksdb_cache_create_lru(block_cache_bytes);
    char path[PATH_MAX];
    char *error = NULL;

    rocksdb_block_based_options_set_block_cache(table, block_cache);
    rocksdb_block_based_options_set_filter_policy(table,
                                                  rocksdb_filterpolicy_create_bloom_full(10));
    rocksdb_options_set_block_based_table_factory(options, table);
    rocksdb_options_set_create_if_missing(options, 1);
    rocksdb_options_set_compression(options, rocksdb_no_compression);
    rocksdb_options_set_use_direct_reads(options, 1);

    snprintf(path, sizeof path, "%s/database", folder);
    rocksdb_t *database = rocksdb_open(options, path, &error);
    require(!error);
    rocksdb_cache_destroy(block_cache);
    rocksdb_block_based_options_destroy(table);
    rocksdb_options_destroy(options);
    return database;
}

/* In key order, which leaves the tree at its best: one sorted run. */
static void load(rocksdb_t *database)
{
    rocksdb_writeoptions_t *options = rocksdb_writeoptions_create();
    uint8_t value[VALUE_BYTES];
    char *error = NULL;

    rocksdb_writeoptions_disable_WAL(options, 1);
    for (uint64_t number = 0; number < KEYS && !error; number++) {
        uint64_t key = __builtin_bswap64(number);

        value_fill(value, sizeof value, key, 1);
        rocksdb_put(database, options, (char *)&key, sizeof key, (char *)value, sizeof value,
                    &error);
    }
    require(!error);
    rocksdb_compact_range(database, NULL, 0, NULL, 0);
    rocksdb_writeoptions_destroy(options);
}

static void get(struct subject *subject, uint64_t number)
{
    uint64_t key = __builtin_bswap64(number);
    weir_rocksdb_value value = {0};
    char *error = NULL;

    if (subject->adapter)
        require(weir_rocksdb_get(subject->adapter, (char *)&key, sizeof key, &value) == 0);
    else
        value.data = rocksdb_get(subject->database, subject->read_options, (char *)&key, sizeof key,
                                 &value.size, &error);

    require(value.data && value_version((const uint8_t *)value.data, value.size, key) == 1);
    subject->database_gets += !value.item;
    weir_rocksdb_release(&value);
}

static void measure(struct subject *subject)
{
    static const struct skew skew = {.kind = SKEW_ZIPF, .parameter = 0.99};
    rocksdb_perfcontext_t *counters = rocksdb_perfcontext_create();
    struct rng rng = {1};
    struct key_distribution distribution;

    key_distribution_init(&distribution, &skew, KEYS, VALUE_BYTES);
    for (int i = 0; i < WARMING_GETS; i++)
        get(subject, key_distribution_next(&distribution, &rng));

    subject->database_gets = 0;
    rocksdb_set_perf_level(rocksdb_enable_count);
    rocksdb_perfcontext_reset(counters);
    uint64_t start_ns = monotonic_ns();
    for (int i = 0; i < MEASURED_GETS; i++)
        get(subject, key_distribution_next(&distribution, &rng));

    figure("mean_us", seconds_since(start_ns) * 1e6 / MEASURED_GETS);
    figure("database_gets", (double)subject->database_gets / MEASURED_GETS);
    figure("block_reads",
           (double)rocksdb_perfcontext_metric(counters, rocksdb_block_read_count) / MEASURED_GETS);
    rocksdb_perfcontext_destroy(counters);
}

int main(int argc, char **argv)
{
    require(argc == 3);
    bool has_adapter = strcmp(argv[2], "adapter") == 0;
    struct subject subject = {
        .database = open_database(argv[1], (has_adapter ? MEMORY_MIB / 4 : MEMORY_MIB) * MIB),
        .read_options = rocksdb_readoptions_create(),
    };
    weir *cache = NULL;

    if (has_adapter) {
        cache = cache_open(
            cache_options("devices=%s/cache format=force device_size=%dM memory=%dM objects=%d",
                          argv[1], FLASH_MIB, MEMORY_MIB - MEMORY_MIB / 4, FLASH_MIB * 1024));
        require(weir_rocksdb_open(cache, subject.database, NULL, "bench", &subject.adapter) == 0);
    }
    if (strcmp(argv[2], "load") == 0)
        load(subject.database);
    else
        measure(&subject);

    weir_rocksdb_close(subject.adapter);
    require(!cache || weir_close(cache) == 0);
    rocksdb_readoptions_destroy(subject.read_options);
    rocksdb_close(subject.database);
    return 0;
}
