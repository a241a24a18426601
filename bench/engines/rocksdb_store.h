/* A RocksDB database in a temporary directory, set up to serve as a cache with the memory and disk
 * that Weir gets. RocksDB has no TTL for a single key, so when the jobs use TTLs each value ends
 * with its expiry, which gets check and compaction acts on. */
#pragma once

#include <rocksdb/c.h>

#include "bench/engines/rocksdb_options.h"
#include "tools/lib/cache/tmpdir.h"

/* Seconds on the configuration's clock; 0 is never. */
typedef uint32_t rocks_expiry;

struct rocks_store {
    const struct engine_config *config;
    struct tmpdir *folder;
    rocksdb_compactionfilter_t *expiry_filter;
    rocksdb_t *database;
    rocksdb_column_family_handle_t *family;
    rocksdb_readoptions_t *read_options;
    rocksdb_writeoptions_t *write_options;
};

int rocks_open(enum rocks_mode mode, const struct engine_config *config, struct engine_facts *facts,
               void **store);

/* These implement `close`, `drain`, `flush` and `statistics` of struct driver. */
int rocks_close(void *handle);
int rocks_drain(void *handle, bool flush);
int rocks_flush(void *handle);
size_t rocks_statistics(void *handle, struct statistic *statistics);

rocks_expiry rocks_expiry_after(const struct rocks_store *store, uint32_t ttl_seconds);

/* Whether a stored value, which ends with its expiry, is past it. */
bool rocks_has_expired(const struct rocks_store *store, const char *value, size_t size);
