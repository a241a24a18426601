#include <errno.h>

#include "adapters/rocksdb/adapter.h"

/* The keys of one round that the cache lacks, as RocksDB's multi-get takes them. */
struct misses {
    size_t count;
    weir_rocksdb_value *values[ADAPTER_QUEUE_DEPTH];
    uint64_t tickets[ADAPTER_QUEUE_DEPTH];

    const rocksdb_column_family_handle_t *families[ADAPTER_QUEUE_DEPTH];
    const char *keys[ADAPTER_QUEUE_DEPTH];
    size_t key_sizes[ADAPTER_QUEUE_DEPTH];
    char *data[ADAPTER_QUEUE_DEPTH];
    size_t sizes[ADAPTER_QUEUE_DEPTH];
    char *errors[ADAPTER_QUEUE_DEPTH];
};

void weir_rocksdb_release(weir_rocksdb_value *value)
{
    if (value->item)
        weir_item_release(value->item);
    else
        rocksdb_free((void *)value->data);
    *value = (weir_rocksdb_value){0};
}

static weir_rocksdb_value value_of(weir_item *item)
{
    return (weir_rocksdb_value){weir_item_data(item), weir_item_size(item), item};
}

static bool get_cached(weir_rocksdb *adapter, const char *key, size_t key_size,
                       weir_rocksdb_value *value)
{
    struct cache_key cache_key;
    weir_item *item = NULL;

    if (!adapter_make_key(adapter, key, key_size, &cache_key) ||
        weir_get(adapter->cache, cache_key.bytes, cache_key.size, &item) < 0)
        return false;

    *value = value_of(item);
    return true;
}

static void fill(weir_rocksdb *adapter, const char *key, size_t key_size,
                 const weir_rocksdb_value *value, uint64_t ticket)
{
    struct fence *fence = fence_of(&adapter->fences, key, key_size);
    struct cache_key cache_key;

    if (!value->data || !adapter_make_key(adapter, key, key_size, &cache_key) ||
        !fence_begin_fill(fence, ticket))
        return;

    /* A set that fails leaves the key absent, which costs only a later miss. */
    (void)weir_set(adapter->cache, cache_key.bytes, cache_key.size, value->data, value->size, 0);
    fence_end_fill(fence);
}

int weir_rocksdb_get(weir_rocksdb *adapter, const char *key, size_t key_size,
                     weir_rocksdb_value *value)
{
    char *error = NULL;

    *value = (weir_rocksdb_value){0};
    if (get_cached(adapter, key, key_size, value))
        return 0;

    uint64_t ticket = fence_ticket(fence_of(&adapter->fences, key, key_size));
    value->data = adapter->family
                      ? rocksdb_get_cf(adapter->database, adapter->read_options, adapter->family,
                                       key, key_size, &value->size, &error)
                      : rocksdb_get(adapter->database, adapter->read_options, key, key_size,
                                    &value->size, &error);
    if (!value->data)
        return error ? adapter_check(error) : -ENOENT;

    fill(adapter, key, key_size, value, ticket);
    return 0;
}

/* Returns false if the queue is left with requests in it. */
static bool collect(weir_queue *queue, size_t pending)
{
    weir_completion done[ADAPTER_QUEUE_DEPTH];

    while (pending) {
        int count = weir_queue_wait(queue, done, ADAPTER_QUEUE_DEPTH, -1);
        if (count < 0 && count != -EINTR)
            return false;

        for (int i = 0; i < count; i++, pending--) {
            if (done[i].item)
                *(weir_rocksdb_value *)done[i].context = value_of(done[i].item);
        }
    }
    return true;
}

static void get_all_cached(weir_rocksdb *adapter, size_t count, const char *const *keys,
                           const size_t *key_sizes, weir_rocksdb_value *values)
{
    weir_queue *queue = adapter_take_queue(adapter);
    struct cache_key cache_key;
    size_t pending = 0;

    for (size_t i = 0; i < count; i++) {
        if (!queue)
            get_cached(adapter, keys[i], key_sizes[i], &values[i]);
        else if (adapter_make_key(adapter, keys[i], key_sizes[i], &cache_key))
            pending += weir_queue_get(queue, cache_key.bytes, cache_key.size, &values[i]) == 0;
    }

    if (queue && collect(queue, pending))
        adapter_return_queue(adapter, queue);
    else
        weir_queue_free(queue);
}

static int read_misses(weir_rocksdb *adapter, struct misses *misses)
{
    int rc = 0;

    if (adapter->family)
        rocksdb_multi_get_cf(adapter->database, adapter->read_options, misses->families,
                             misses->count, misses->keys, misses->key_sizes, misses->data,
                             misses->sizes, misses->errors);
    else
        rocksdb_multi_get(adapter->database, adapter->read_options, misses->count, misses->keys,
                          misses->key_sizes, misses->data, misses->sizes, misses->errors);

    for (size_t i = 0; i < misses->count; i++) {
        *misses->values[i] = (weir_rocksdb_value){misses->data[i], misses->sizes[i], NULL};
        if (misses->errors[i])
            rc = adapter_check(misses->errors[i]);
        fill(adapter, misses->keys[i], misses->key_sizes[i], misses->values[i], misses->tickets[i]);
    }
    return rc;
}

static int get_round(weir_rocksdb *adapter, size_t count, const char *const *keys,
                     const size_t *key_sizes, weir_rocksdb_value *values)
{
    struct misses misses = {0};

    get_all_cached(adapter, count, keys, key_sizes, values);
    for (size_t i = 0; i < count; i++) {
        if (values[i].item)
            continue;

        size_t miss = misses.count++;
        misses.values[miss] = &values[i];
        misses.tickets[miss] = fence_ticket(fence_of(&adapter->fences, keys[i], key_sizes[i]));
        misses.families[miss] = adapter->family;
        misses.keys[miss] = keys[i];
        misses.key_sizes[miss] = key_sizes[i];
    }
    return misses.count ? read_misses(adapter, &misses) : 0;
}

int weir_rocksdb_multi_get(weir_rocksdb *adapter, size_t count, const char *const *keys,
                           const size_t *key_sizes, weir_rocksdb_value *values)
{
    int rc = 0;

    for (size_t i = 0; i < count; i++)
        values[i] = (weir_rocksdb_value){0};

    for (size_t first = 0; first < count && rc == 0; first += ADAPTER_QUEUE_DEPTH) {
        size_t round = count - first < ADAPTER_QUEUE_DEPTH ? count - first : ADAPTER_QUEUE_DEPTH;

        rc = get_round(adapter, round, keys + first, key_sizes + first, values + first);
    }
    for (size_t i = 0; i < count && rc < 0; i++)
        weir_rocksdb_release(&values[i]);
    return rc;
}
