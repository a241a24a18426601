#include <string.h>

#include "adapters/rocksdb/adapter.h"

struct keys {
    size_t count;
    const char *const *bytes;
    const size_t *sizes;
    bool are_in_batch;
};

static void end_writes(weir_rocksdb *adapter, struct keys keys)
{
    for (size_t i = 0; i < keys.count; i++)
        fence_end_write(fence_of(&adapter->fences, keys.bytes[i], keys.sizes[i]));
}

/* When it returns 0 the cache lacks the keys, also after a kill, until the writes are ended. */
static int begin_writes(weir_rocksdb *adapter, struct keys keys)
{
    struct cache_key cache_key;

    for (size_t i = 0; i < keys.count; i++) {
        fence_begin_write(fence_of(&adapter->fences, keys.bytes[i], keys.sizes[i]));
        if (!adapter_make_key(adapter, keys.bytes[i], keys.sizes[i], &cache_key))
            continue;

        int rc = weir_delete(adapter->cache, cache_key.bytes, cache_key.size);
        if (rc < 0) {
            keys.count = i + 1;
            end_writes(adapter, keys);
            return adapter_fail(rc, "cannot remove the key from the cache", weir_error());
        }
    }
    return 0;
}

/* The C API gives a status only as text. */
static bool has_status(const char *error, const char *status)
{
    return strncmp(error, status, strlen(status)) == 0;
}

/* Whether the write was turned away before anything was logged. A batch's entries are checked only
 * afterwards, and those behind a bad one may be replayed. */
static bool is_refusal(const char *error, bool is_batch)
{
    return has_status(error, "Result incomplete") ||
           (!is_batch &&
            (has_status(error, "Invalid argument") || has_status(error, "Not implemented")));
}

/* A write that failed may be in the log all the same, and take effect when the database is next
 * opened. So it is never ended, and the old value cannot return to the cache. */
static int finish_writes(weir_rocksdb *adapter, struct keys keys, char *error)
{
    if (!error || is_refusal(error, keys.are_in_batch))
        end_writes(adapter, keys);
    return adapter_check(error);
}

int weir_rocksdb_write(weir_rocksdb *adapter, const rocksdb_writeoptions_t *options,
                       rocksdb_writebatch_t *batch, size_t count, const char *const *keys,
                       const size_t *key_sizes)
{
    const struct keys changed = {count, keys, key_sizes, .are_in_batch = true};
    char *error = NULL;

    int rc = begin_writes(adapter, changed);
    if (rc < 0)
        return rc;

    rocksdb_write(adapter->database, options ? options : adapter->write_options, batch, &error);
    return finish_writes(adapter, changed, error);
}

/* A batch drops what it cannot hold without a word, so these two do not go through one. */

int weir_rocksdb_put(weir_rocksdb *adapter, const rocksdb_writeoptions_t *options, const char *key,
                     size_t key_size, const char *value, size_t value_size)
{
    const struct keys changed = {1, &key, &key_size, .are_in_batch = false};
    char *error = NULL;

    int rc = begin_writes(adapter, changed);
    if (rc < 0)
        return rc;

    options = options ? options : adapter->write_options;
    if (adapter->family)
        rocksdb_put_cf(adapter->database, options, adapter->family, key, key_size, value,
                       value_size, &error);
    else
        rocksdb_put(adapter->database, options, key, key_size, value, value_size, &error);
    return finish_writes(adapter, changed, error);
}

int weir_rocksdb_delete(weir_rocksdb *adapter, const rocksdb_writeoptions_t *options,
                        const char *key, size_t key_size)
{
    const struct keys changed = {1, &key, &key_size, .are_in_batch = false};
    char *error = NULL;

    int rc = begin_writes(adapter, changed);
    if (rc < 0)
        return rc;

    options = options ? options : adapter->write_options;
    if (adapter->family)
        rocksdb_delete_cf(adapter->database, options, adapter->family, key, key_size, &error);
    else
        rocksdb_delete(adapter->database, options, key, key_size, &error);
    return finish_writes(adapter, changed, error);
}
