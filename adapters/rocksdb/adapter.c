#include "adapters/rocksdb/adapter.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static _Thread_local char message[512];

const char *weir_rocksdb_error(void)
{
    return message;
}

int adapter_fail(int code, const char *what, const char *cause)
{
    snprintf(message, sizeof message, "%s: %s", what, cause);
    return code;
}

int adapter_check(char *error)
{
    if (!error)
        return 0;

    int rc = adapter_fail(-EIO, "RocksDB", error);
    rocksdb_free(error);
    return rc;
}

int weir_rocksdb_open(weir *cache, rocksdb_t *database, rocksdb_column_family_handle_t *family,
                      const char *name, weir_rocksdb **adapter)
{
    *adapter = NULL;
    if (!cache || !database)
        return adapter_fail(-EINVAL, "cannot open the adapter", "it needs a cache and a database");
    if (!name || !*name || strlen(name) > WEIR_ROCKSDB_MAX_NAME_SIZE)
        return adapter_fail(-EINVAL, "cannot open the adapter", "its name must be 1 to 64 bytes");

    weir_rocksdb *made = calloc(1, sizeof *made);
    if (!made)
        return adapter_fail(-ENOMEM, "cannot open the adapter", "out of memory");

    made->cache = cache;
    made->database = database;
    made->family = family;
    made->read_options = rocksdb_readoptions_create();
    made->write_options = rocksdb_writeoptions_create();

    /* With its NUL, no name is the start of another. */
    made->prefix_size = strlen(name) + 1;
    memcpy(made->prefix, name, made->prefix_size);

    made->queues_lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    fences_init(&made->fences);
    *adapter = made;
    return 0;
}

void weir_rocksdb_close(weir_rocksdb *adapter)
{
    if (!adapter)
        return;

    for (size_t i = 0; i < adapter->spare_queue_count; i++)
        weir_queue_free(adapter->spare_queues[i]);
    pthread_mutex_destroy(&adapter->queues_lock);
    fences_destroy(&adapter->fences);
    rocksdb_readoptions_destroy(adapter->read_options);
    rocksdb_writeoptions_destroy(adapter->write_options);
    free(adapter);
}

bool adapter_make_key(const weir_rocksdb *adapter, const char *key, size_t key_size,
                      struct cache_key *made)
{
    if (key_size > sizeof made->bytes - adapter->prefix_size)
        return false;

    memcpy(made->bytes, adapter->prefix, adapter->prefix_size);
    if (key_size)
        memcpy(made->bytes + adapter->prefix_size, key, key_size);
    made->size = adapter->prefix_size + key_size;
    return true;
}

weir_queue *adapter_take_queue(weir_rocksdb *adapter)
{
    weir_queue *queue = NULL;

    pthread_mutex_lock(&adapter->queues_lock);
    if (adapter->spare_queue_count)
        queue = adapter->spare_queues[--adapter->spare_queue_count];
    pthread_mutex_unlock(&adapter->queues_lock);

    return queue || weir_queue_new(adapter->cache, ADAPTER_QUEUE_DEPTH, &queue) == 0 ? queue : NULL;
}

void adapter_return_queue(weir_rocksdb *adapter, weir_queue *queue)
{
    pthread_mutex_lock(&adapter->queues_lock);
    bool has_room = adapter->spare_queue_count < ADAPTER_SPARE_QUEUES;
    if (has_room)
        adapter->spare_queues[adapter->spare_queue_count++] = queue;
    pthread_mutex_unlock(&adapter->queues_lock);

    if (!has_room)
        weir_queue_free(queue);
}
