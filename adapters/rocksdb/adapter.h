/* What the adapter's read and write paths share. */
#pragma once

#include "adapters/rocksdb/fill_guard.h"
#include "adapters/rocksdb/weir_rocksdb.h"

enum { ADAPTER_QUEUE_DEPTH = 64, ADAPTER_SPARE_QUEUES = 64 };

struct weir_rocksdb {
    weir *cache;
    rocksdb_t *database;
    rocksdb_column_family_handle_t *family; /* NULL for the default */
    rocksdb_readoptions_t *read_options;
    rocksdb_writeoptions_t *write_options;

    size_t prefix_size;
    char prefix[WEIR_ROCKSDB_MAX_NAME_SIZE + 1];

    pthread_mutex_t queues_lock; /* guards the next two */
    size_t spare_queue_count;
    weir_queue *spare_queues[ADAPTER_SPARE_QUEUES];

    struct fences fences;
};

struct cache_key {
    size_t size;
    char bytes[WEIR_MAX_KEY_SIZE];
};

/* Returns false for a key that is too long to be cached. */
bool adapter_make_key(const weir_rocksdb *adapter, const char *key, size_t key_size,
                      struct cache_key *made);

/* Making a queue costs system calls, so the adapter keeps them. Returns NULL if it cannot. */
weir_queue *adapter_take_queue(weir_rocksdb *adapter);
void adapter_return_queue(weir_rocksdb *adapter, weir_queue *queue);

/* Keeps "what: cause" as this thread's message, and returns `code`. */
int adapter_fail(int code, const char *what, const char *cause);

/* Takes over what RocksDB left in an error pointer; 0 for NULL. */
int adapter_check(char *error);
