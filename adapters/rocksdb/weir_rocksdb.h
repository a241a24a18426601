/* libweir-rocksdb: a Weir cache in front of a RocksDB database on slow storage.
 *
 * Values.  A get never returns a value older than the database's, under racing readers and writers
 * or after the process is killed at any point. That holds as long as every write to the column
 * family goes through one adapter, and the cache's power_loss option is discard. If a crash makes
 * the database lose writes that it had not synced, the cache may still serve them.
 *
 * Results.  A call that returns int gives 0 on success and a negative errno on failure. After any
 * failure but an absent key, weir_rocksdb_error() describes it. -EIO stands for each of RocksDB's
 * errors. A cache that cannot be read or filled fails no get.
 *
 * Threads.  An adapter may be shared by any number of threads.
 */
#ifndef WEIR_ROCKSDB_H
#define WEIR_ROCKSDB_H

#include <rocksdb/c.h>
#include <weir.h>

#ifdef __cplusplus
extern "C" {
#endif

#define WEIR_ROCKSDB_MAX_NAME_SIZE 64

typedef struct weir_rocksdb weir_rocksdb;

/* The message for this thread's last failure. It stays valid until the thread's next call. */
const char *weir_rocksdb_error(void);

/* ---- Opening and closing the adapter ---- */

/* Puts `cache` in front of one column family, or of the default one for NULL. The cache, database
 * and family stay the caller's, and must outlive the adapter.
 *
 * `name` goes before each key in the cache, so adapters with different names can share one. Take a
 * new name whenever the database has changed in any other way, as by a restore from a backup.
 * -EINVAL: the name is not 1 to WEIR_ROCKSDB_MAX_NAME_SIZE bytes. */
int weir_rocksdb_open(weir *cache, rocksdb_t *database, rocksdb_column_family_handle_t *family,
                      const char *name, weir_rocksdb **adapter);

/* Frees an adapter on which no other call is running. Values may outlive it. NULL is allowed. */
void weir_rocksdb_close(weir_rocksdb *adapter);

/* ---- Reading through the cache ---- */

typedef struct {
    const char *data; /* NULL if the database has no such key */
    size_t size;
    weir_item *item; /* not NULL if the cache answered */
} weir_rocksdb_value;

/* Fetches a value from the cache, or else from the database, and then offers it to the cache.
 * -ENOENT: the database has no such key. */
int weir_rocksdb_get(weir_rocksdb *adapter, const char *key, size_t key_size,
                     weir_rocksdb_value *value);

/* Fetches `count` values, with up to 64 flash reads in parallel and one database call for those of
 * them that miss. An absent key is no failure. Each value is current when it is read, but together
 * they are no snapshot. After a failure all of them are empty. */
int weir_rocksdb_multi_get(weir_rocksdb *adapter, size_t count, const char *const *keys,
                           const size_t *key_sizes, weir_rocksdb_value *values);

/* Frees a value's bytes and leaves it empty. An empty one is allowed. */
void weir_rocksdb_release(weir_rocksdb_value *value);

/* ---- Writing past the cache ----
 *
 * A write removes its keys from the cache, and then goes to the database; the next get fills the
 * cache. If the removal fails, the database is left alone. NULL options mean RocksDB's defaults. */

int weir_rocksdb_put(weir_rocksdb *adapter, const rocksdb_writeoptions_t *options, const char *key,
                     size_t key_size, const char *value, size_t value_size);

/* 0 also when the key is absent. */
int weir_rocksdb_delete(weir_rocksdb *adapter, const rocksdb_writeoptions_t *options,
                        const char *key, size_t key_size);

/* Applies a batch, which may hold merges too. `keys` must name each key of the adapter's column
 * family that it changes, since RocksDB's C API cannot list them all. */
int weir_rocksdb_write(weir_rocksdb *adapter, const rocksdb_writeoptions_t *options,
                       rocksdb_writebatch_t *batch, size_t count, const char *const *keys,
                       const size_t *key_sizes);

#ifdef __cplusplus
}
#endif

#endif
