#include "bench/engines/rocksdb_store.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "tools/lib/report/terminal.h"

enum { DRAIN_POLL_MS = 5, MAX_IDLE_POLLS = 200 };

static uint64_t now_seconds(const struct rocks_store *store)
{
    const struct engine_config *config = store->config;

    return config->now_seconds ? config->now_seconds(config->clock_context) : (uint64_t)time(NULL);
}

rocks_expiry rocks_expiry_after(const struct rocks_store *store, uint32_t ttl_seconds)
{
    uint64_t expiry = now_seconds(store) + ttl_seconds;

    return ttl_seconds && expiry <= UINT32_MAX ? (rocks_expiry)expiry : 0;
}

bool rocks_has_expired(const struct rocks_store *store, const char *value, size_t size)
{
    rocks_expiry expiry = 0;

    if (size >= sizeof expiry)
        memcpy(&expiry, value + size - sizeof expiry, sizeof expiry);
    return expiry && expiry <= now_seconds(store);
}

static unsigned char filter_drops(void *store, int level, const char *key, size_t key_size,
                                  const char *value, size_t value_size, char **new_value,
                                  size_t *new_value_size, unsigned char *is_changed)
{
    (void)level;
    (void)key;
    (void)key_size;
    (void)new_value;
    (void)new_value_size;
    *is_changed = 0;
    return rocks_has_expired(store, value, value_size);
}

static const char *filter_name(void *store)
{
    (void)store;
    return "expiry";
}

static void filter_destroy(void *store)
{
    (void)store;
}

/* RocksDB keeps every table file open. If the limit stays low, it says so when that matters. */
static void raise_file_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        (void)setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static int open_database(struct rocks_store *store, rocksdb_options_t *options)
{
    const char *const family_names[] = {"default"};
    const rocksdb_options_t *const family_options[] = {options};
    char *error = NULL;

    if (store->config->uses_ttl) {
        store->expiry_filter =
            rocksdb_compactionfilter_create(store, filter_destroy, filter_drops, filter_name);
        rocksdb_options_set_compaction_filter(options, store->expiry_filter);
    }
    raise_file_limit();
    store->database =
        rocksdb_open_column_families(options, tmpdir_path(store->folder), 1, family_names,
                                     family_options, &store->family, &error);
    return rocks_check(error);
}

/* The C interface does not give the version of the library that is loaded, but each database
 * records it in its OPTIONS file. `version` is left alone if that cannot be read. */
static void read_version(const struct rocks_store *store, char version[32])
{
    char pattern[PATH_MAX];
    char line[256];
    glob_t found = {0};

    (void)snprintf(pattern, sizeof pattern, "%s/OPTIONS-*", tmpdir_path(store->folder));
    FILE *file = glob(pattern, 0, NULL, &found) == 0 ? fopen(found.gl_pathv[0], "re") : NULL;
    globfree(&found);
    if (!file)
        return;

    while (fgets(line, sizeof line, file) && sscanf(line, " rocksdb_version=%31s", version) != 1) {
    }
    (void)fclose(file);
}

static int start(struct rocks_store *store, enum rocks_mode mode, struct engine_facts *facts)
{
    rocksdb_options_t *options = NULL;

    store->read_options = rocksdb_readoptions_create();
    store->write_options = rocksdb_writeoptions_create();
    rocksdb_writeoptions_disable_WAL(store->write_options, 1);

    int rc = tmpdir_new(&store->folder);
    if (rc < 0)
        return rc;
    if (cache_setup_given(store->config->cache, "devices"))
        terminal_note("RocksDB keeps its files in %s; to compare on one drive, set TMPDIR to a "
                      "folder on it",
                      tmpdir_path(store->folder));

    rc = rocks_options_new(mode, store->config, !tmpdir_is_in_memory(store->folder), facts,
                           &options);
    if (rc < 0)
        return rc;

    rc = open_database(store, options);
    rocksdb_options_destroy(options);

    char version[32] = "of unknown version";
    read_version(store, version);
    (void)snprintf(facts->version, sizeof facts->version, "RocksDB %s", version);
    return rc;
}

int rocks_open(enum rocks_mode mode, const struct engine_config *config, struct engine_facts *facts,
               void **store)
{
    struct rocks_store *made = calloc(1, sizeof *made);

    if (!made)
        return fail_no_memory();

    made->config = config;
    int rc = start(made, mode, facts);
    if (rc < 0) {
        rocks_close(made);
        return rc;
    }
    *store = made;
    return 0;
}

int rocks_close(void *handle)
{
    struct rocks_store *store = handle;

    if (store->database) {
        rocksdb_column_family_handle_destroy(store->family);
        rocksdb_close(store->database);
    }
    if (store->expiry_filter)
        rocksdb_compactionfilter_destroy(store->expiry_filter);
    rocksdb_readoptions_destroy(store->read_options);
    rocksdb_writeoptions_destroy(store->write_options);
    tmpdir_free(store->folder);
    free(store);
    return 0;
}

static uint64_t property(const struct rocks_store *store, const char *name)
{
    uint64_t value = 0;

    return rocksdb_property_int(store->database, name, &value) == 0 ? value : 0;
}

int rocks_flush(void *handle)
{
    const struct rocks_store *store = handle;
    rocksdb_flushoptions_t *options = rocksdb_flushoptions_create();
    char *error = NULL;

    rocksdb_flush(store->database, options, &error);
    rocksdb_flushoptions_destroy(options);
    return rocks_check(error);
}

/* The C interface cannot wait for compaction, so this polls. Work that is pending but never starts,
 * as under disable_auto_compactions, is given up on after a second. */
int rocks_drain(void *handle, bool flush)
{
    const struct rocks_store *store = handle;
    const struct timespec pause = timespec_from_ns(DRAIN_POLL_MS * NS_PER_MS);
    unsigned idle_polls = 0;

    int rc = flush ? rocks_flush(handle) : 0;
    while (rc == 0 && idle_polls < MAX_IDLE_POLLS && !store->config->is_interrupted()) {
        bool is_pending = property(store, "rocksdb.num-immutable-mem-table") ||
                          property(store, "rocksdb.compaction-pending");
        bool is_running = property(store, "rocksdb.num-running-flushes") ||
                          property(store, "rocksdb.num-running-compactions");

        idle_polls = is_running ? 0 : idle_polls + 1;
        if (property(store, "rocksdb.background-errors"))
            return fail(-EIO, "a flush or compaction failed (is the disk full?)");
        if (!is_pending && idle_polls > 1) /* twice, since work moves between the readings */
            break;
        nanosleep(&pause, NULL);
    }
    return rc;
}

size_t rocks_statistics(void *handle, struct statistic *statistics)
{
    static const char *const gauges[][2] = {
        {"table_bytes", "rocksdb.total-sst-files-size"},
        {"blob_bytes", "rocksdb.total-blob-file-size"},
        {"memtable_bytes", "rocksdb.cur-size-all-mem-tables"},
        {"block_cache_bytes", "rocksdb.block-cache-usage"},
        {"pending_compaction_bytes", "rocksdb.estimate-pending-compaction-bytes"},
    };
    const size_t count = COUNT_OF(gauges);

    for (size_t i = 0; i < count; i++)
        statistics[i] = (struct statistic){gauges[i][0], property(handle, gauges[i][1]), false};
    return count;
}
