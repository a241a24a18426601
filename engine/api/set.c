#include "engine/api/set.h"

#include <stdlib.h>

struct record write_describe(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds)
{
    return (struct record){
        .kind = RECORD_VALUE,
        .expiry = clock_expiry(&cache->env.clock, ttl_seconds),
        .key = key,
        .key_size = (uint32_t)key_size,
        .hash = hash_bytes(&cache->env.secret, key, key_size),
    };
}

static void note_removal(weir *cache, uint64_t hash)
{
    if (forecast_samples(&cache->forecast, hash))
        forecast_on_delete(&cache->forecast, hash);
}

static int conclude_set(weir *cache, const struct record *record, uint64_t value_size, int result)
{
    uint64_t bytes = record->key_size + value_size;

    allocator_help(&cache->allocator);
    if (result == 0) {
        count(&cache->env.counters, COUNT_SETS, 1);
        count(&cache->env.counters, COUNT_SET_BYTES, bytes);
        if (forecast_samples(&cache->forecast, record->hash))
            forecast_on_set(&cache->forecast, record->hash, bytes, record->expiry);
    } else if (result != -ECANCELED) {
        note_removal(cache, record->hash);
    }
    return result;
}

static int set_large(weir *cache, const struct record *record, const void *value, size_t value_size,
                     const struct watch *condition)
{
    struct value_writer value_writer;

    value_writer_begin(&value_writer, &cache->write_path, &cache->plan.limits, record);
    value_writer.condition = condition;
    (void)value_writer_append(&value_writer, value, value_size, true);
    int rc = value_writer_commit(&value_writer);
    value_writer_end(&value_writer);
    return rc;
}

int write_set(weir *cache, struct record *record, const void *value, size_t value_size,
              const struct watch *condition)
{
    if (!value && value_size) {
        (void)object_map_remove(&cache->object_map, record->hash, condition,
                                COUNT_REPLACED_OBJECTS);
        return fail(-EINVAL, "the value is NULL, but its size is %zu", value_size);
    }
    if (value_size > cache->plan.limits.record_bytes)
        return conclude_set(cache, record, value_size,
                            set_large(cache, record, value, value_size, condition));

    record->value = value;
    record->value_size = (uint32_t)value_size;
    return conclude_set(cache, record, value_size,
                        write_path_set(&cache->write_path, record, condition));
}

int write_delete(weir *cache, const void *key, size_t key_size, const struct watch *condition)
{
    uint64_t hash = hash_bytes(&cache->env.secret, key, key_size);

    admission_on_delete(cache->write_path.admission, hash);
    int rc = object_map_remove(&cache->object_map, hash, condition, COUNT_DELETED_OBJECTS);
    if (rc == 0) {
        count(&cache->env.counters, COUNT_DELETES, 1);
        note_removal(cache, hash);
    }
    allocator_help(&cache->allocator);
    return rc;
}

int write_acknowledge(weir *cache, int result)
{
    checkpointer_help(&cache->checkpointer);

    int rc = journal_commit(cache->object_map.journal);
    return result < 0 ? result : rc;
}

int weir_set(weir *cache, const void *key, size_t key_size, const void *value, size_t value_size,
             uint32_t ttl_seconds)
{
    int rc = cache_check_key(cache, key, key_size);
    if (rc < 0)
        return rc;

    struct record record = write_describe(cache, key, key_size, ttl_seconds);
    return write_acknowledge(cache, write_set(cache, &record, value, value_size, NULL));
}

int weir_delete(weir *cache, const void *key, size_t key_size)
{
    int rc = cache_check_key(cache, key, key_size);
    return rc < 0 ? rc : write_acknowledge(cache, write_delete(cache, key, key_size, NULL));
}

int weir_writer_begin(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds,
                      weir_writer **writer)
{
    if (!writer)
        return fail(-EINVAL, "weir_writer_begin: the place for the writer is NULL");
    *writer = NULL;

    int rc = cache_check_key(cache, key, key_size);
    if (rc < 0)
        return rc;

    weir_writer *begun = malloc(sizeof *begun + key_size);
    if (!begun)
        return fail_no_memory();

    memcpy(begun->key, key, key_size);
    struct record record = write_describe(cache, begun->key, key_size, ttl_seconds);
    begun->cache = cache;
    value_writer_begin(&begun->value_writer, &cache->write_path, &cache->plan.limits, &record);
    *writer = begun;
    return 0;
}

int write_check_writer(const weir_writer *writer)
{
    return writer ? cache_check(writer->cache) : fail(-EINVAL, "the writer is NULL");
}

int weir_writer_append(weir_writer *writer, const void *data, size_t size)
{
    int rc = write_check_writer(writer);
    if (rc < 0)
        return rc;
    if (!data && size) {
        writer->value_writer.error = -EINVAL;
        return fail(-EINVAL, "the data is NULL, but its size is %zu", size);
    }
    return value_writer_append(&writer->value_writer, data ? data : "", size, false);
}

int weir_writer_commit(weir_writer *writer)
{
    int rc = write_check_writer(writer);

    if (rc == 0) {
        struct value_writer *value_writer = &writer->value_writer;

        /* Appending nothing brings back the message of an earlier failure. */
        (void)value_writer_append(value_writer, writer->key, 0, true);
        rc = conclude_set(writer->cache, &value_writer->record, value_writer->size,
                          value_writer_commit(value_writer));
        rc = write_acknowledge(writer->cache, rc);
    }
    weir_writer_abort(writer);
    return rc;
}

void weir_writer_abort(weir_writer *writer)
{
    if (!writer || writer->cache->fork_depth != fork_depth)
        return;

    value_writer_end(&writer->value_writer);
    free(writer);
}
