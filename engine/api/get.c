#include "engine/api/get.h"

#include <stdlib.h>

static int borrow_queue(weir *cache, struct io_queue **queue)
{
    unsigned shard = thread_shard();

    for (unsigned i = 0; i < THREAD_SHARDS; i++) {
        _Atomic(struct io_queue *) *idle = &cache->idle[(shard + i) % THREAD_SHARDS].queue;

        *queue = *idle ? atomic_exchange(idle, NULL) : NULL;
        if (*queue)
            return 0;
    }

    /* A process that is out of descriptors can still read. */
    struct io_setup inline_setup = {.method = IO_INLINE,
                                    .timeout_ns = cache->borrowed_setup.timeout_ns};
    int rc = io_queue_new(&cache->borrowed_setup, RANGE_WINDOW, queue);
    return rc < 0 ? io_queue_new(&inline_setup, 1, queue) : 0;
}

static bool put_in_a_shard(weir *cache, struct io_queue *queue)
{
    unsigned shard = thread_shard();

    for (unsigned i = 0; i < THREAD_SHARDS; i++) {
        struct io_queue *none = NULL;

        if (atomic_compare_exchange_strong(&cache->idle[(shard + i) % THREAD_SHARDS].queue, &none,
                                           queue))
            return true;
    }
    return false;
}

/* When every shard is taken, one queue has to go. Freeing one would wait for a slow read that
 * hedging gave up, so a queue with such a read takes another's place, and frees that one later. */
static void return_queue(weir *cache, struct io_queue *queue)
{
    while (!put_in_a_shard(cache, queue)) {
        if (io_queue_is_idle(queue)) {
            io_queue_free(queue);
            return;
        }
        io_queue_adopt(queue, atomic_exchange(&cache->idle[thread_shard()].queue, NULL));
    }
}

static ssize_t run(weir *cache, struct get_op *get, bool is_done)
{
    struct io_queue *queue = NULL;

    if (!is_done) {
        int rc = cache->volume ? borrow_queue(cache, &queue) : 0;
        if (rc < 0) {
            get_cancel(get);
            return rc;
        }

        /* It sleeps: polling takes the CPU that a virtual disk needs, and is slower. */
        get_start(get, queue, NULL);
        while (!get->is_finished)
            io_queue_poll(queue, UINT64_MAX);
        if (queue)
            return_queue(cache, queue);
    }
    return get->result == -ENOMEM ? fail_no_memory() : get->result;
}

ssize_t read_by_key(weir *cache, struct get_op *get, const void *key, size_t key_size)
{
    lookup_prepare(&get->lookup, &cache->read_context, key, (uint32_t)key_size);
    return run(cache, get, get_begin(get));
}

static int get_item(weir *cache, enum get_goal goal, const void *key, size_t key_size,
                    weir_item **item)
{
    struct get_op get;

    if (!item)
        return fail(-EINVAL, "weir_get: the place for the item is NULL");
    *item = NULL;

    int rc = cache_check_key(cache, key, key_size);
    if (rc < 0)
        return rc;

    get.goal = goal;
    rc = (int)read_by_key(cache, &get, key, key_size);
    *item = item_of(get.value);
    return rc;
}

int weir_get(weir *cache, const void *key, size_t key_size, weir_item **item)
{
    return get_item(cache, GET_VALUE, key, key_size, item);
}

int weir_get_pinned(weir *cache, const void *key, size_t key_size, weir_item **item)
{
    return get_item(cache, GET_PINNED, key, key_size, item);
}

int weir_contains(weir *cache, const void *key, size_t key_size)
{
    int rc = cache_check_key(cache, key, key_size);
    return rc < 0 ? rc : lookup_contains(&cache->read_context, key, (uint32_t)key_size);
}

static const struct shared_buffer *buffer_of(const weir_item *item)
{
    return (const struct shared_buffer *)(const void *)item;
}

const void *weir_item_data(const weir_item *item)
{
    return item ? buffer_of(item)->data : NULL;
}

size_t weir_item_size(const weir_item *item)
{
    return item ? buffer_of(item)->size : 0;
}

uint32_t weir_item_ttl(const weir_item *item)
{
    return item ? buffer_of(item)->ttl_seconds : 0;
}

void weir_item_release(weir_item *item)
{
    shared_buffer_release((struct shared_buffer *)(void *)item);
}

int read_prepare_range(struct get_op *get, weir_reader *reader, void *buffer, size_t size,
                       uint64_t offset)
{
    if (!buffer && size)
        return fail(-EINVAL, "the buffer is NULL, but its size is %zu", size);

    get->goal = reader ? GET_REREAD : GET_RANGE;
    get->value_reader = reader ? &reader->value_reader : NULL;
    get->buffer = buffer;
    get->size = size;
    get->offset = offset;
    return 0;
}

ssize_t weir_read(weir *cache, const void *key, size_t key_size, void *buffer, size_t size,
                  uint64_t offset)
{
    struct get_op get;

    int rc = cache_check_key(cache, key, key_size);
    if (rc == 0)
        rc = read_prepare_range(&get, NULL, buffer, size, offset);
    return rc < 0 ? rc : read_by_key(cache, &get, key, key_size);
}

int read_prepare_open(weir *cache, struct get_op *get)
{
    weir_reader *reader = malloc(sizeof *reader);
    if (!reader)
        return fail_no_memory();

    reader->cache = cache;
    get->goal = GET_READER;
    get->value_reader = &reader->value_reader;
    return 0;
}

weir_reader *read_take_reader(struct get_op *get, ssize_t result)
{
    weir_reader *reader = CONTAINER_OF(get->value_reader, weir_reader, value_reader);

    if (result == 0)
        return reader;
    free(reader);
    return NULL;
}

int weir_reader_open(weir *cache, const void *key, size_t key_size, weir_reader **reader)
{
    struct get_op get;

    if (!reader)
        return fail(-EINVAL, "weir_reader_open: the place for the reader is NULL");
    *reader = NULL;

    int rc = cache_check_key(cache, key, key_size);
    if (rc == 0)
        rc = read_prepare_open(cache, &get);
    if (rc < 0)
        return rc;

    rc = (int)read_by_key(cache, &get, key, key_size);
    *reader = read_take_reader(&get, rc);
    return rc;
}

uint64_t weir_reader_size(const weir_reader *reader)
{
    return reader ? reader->value_reader.size : 0;
}

uint32_t weir_reader_ttl(const weir_reader *reader)
{
    return reader ? reader->value_reader.record->ttl_seconds : 0;
}

ssize_t weir_reader_read(weir_reader *reader, void *buffer, size_t size, uint64_t offset)
{
    struct get_op get;

    int rc = reader ? cache_check(reader->cache) : fail(-EINVAL, "the reader is NULL");
    if (rc == 0)
        rc = read_prepare_range(&get, reader, buffer, size, offset);
    return rc < 0 ? rc : run(reader->cache, &get, get_begin_reread(&get));
}

void weir_reader_close(weir_reader *reader)
{
    if (reader)
        value_reader_close(&reader->value_reader);
    free(reader);
}
