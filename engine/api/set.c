#include "engine/api/set.h"

#include <stdlib.h>

struct record write_describe(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds)
{
    return (struct record){
        .kind = RECORD_VALUE,
        .expiry = clock_expiry(&cache->services.clock, ttl_seconds),
        .key = key,
        .key_size = (uint32_t)key_size,
        .hash = hash_bytes(&cache->services.secret, key, key_size),
    };
}

static void note_removal(weir *cache, uint64_t hash)
{
    if (forecast_samples(&cache->forecast, hash))
        forecast_note_delete(&cache->forecast, hash);
}

static int conclude_set(weir *cache, const struct record *record, uint64_t value_size, int result)
{
    uint64_t bytes = record->key_size + value_size;

    space_help(&cache->space);
    if (result == 0) {
        count(&cache->services.counters, COUNT_SETS, 1);
        count(&cache->services.counters, COUNT_SET_BYTES, bytes);
        if (forecast_samples(&cache->forecast, record->hash))
            forecast_note_set(&cache->forecast, record->hash, bytes, record->expiry);
    } else if (result != -ECANCELED) {
        note_removal(cache, record->hash);
    }
    return result;
}

static int set_large(weir *cache, const struct record *record, const void *value, size_t value_size,
                     const struct watch *condition)
{
    struct upload upload;

    upload_begin(&upload, &cache->intake, &cache->budget.limits, record);
    upload.condition = condition;
    (void)upload_append(&upload, value, value_size, true);
    int rc = upload_commit(&upload);
    upload_end(&upload);
    return rc;
}

int write_set(weir *cache, struct record *record, const void *value, size_t value_size,
              const struct watch *condition)
{
    if (!value && value_size) {
        (void)catalog_remove(&cache->catalog, record->hash, condition, COUNT_REPLACED_OBJECTS);
        return fail(-EINVAL, "the value is NULL, but its size is %zu", value_size);
    }
    if (value_size > cache->budget.limits.record_bytes)
        return conclude_set(cache, record, value_size,
                            set_large(cache, record, value, value_size, condition));

    record->value = value;
    record->value_size = (uint32_t)value_size;
    return conclude_set(cache, record, value_size, intake_set(&cache->intake, record, condition));
}

int write_delete(weir *cache, const void *key, size_t key_size, const struct watch *condition)
{
    uint64_t hash = hash_bytes(&cache->services.secret, key, key_size);

    admission_on_delete(cache->intake.admission, hash);
    int rc = catalog_remove(&cache->catalog, hash, condition, COUNT_DELETED_OBJECTS);
    if (rc == 0) {
        count(&cache->services.counters, COUNT_DELETES, 1);
        note_removal(cache, hash);
    }
    space_help(&cache->space);
    return rc;
}

int write_acknowledge(weir *cache, int result)
{
    snapshots_help(&cache->snapshots);

    int rc = journal_commit(cache->catalog.journal);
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
    upload_begin(&begun->upload, &cache->intake, &cache->budget.limits, &record);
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
        writer->upload.error = -EINVAL;
        return fail(-EINVAL, "the data is NULL, but its size is %zu", size);
    }
    return upload_append(&writer->upload, data ? data : "", size, false);
}

int weir_writer_commit(weir_writer *writer)
{
    int rc = write_check_writer(writer);

    if (rc == 0) {
        struct upload *upload = &writer->upload;

        /* Appending nothing brings back the message of an earlier failure. */
        (void)upload_append(upload, writer->key, 0, true);
        rc = conclude_set(writer->cache, &upload->record, upload->size, upload_commit(upload));
        rc = write_acknowledge(writer->cache, rc);
    }
    weir_writer_abort(writer);
    return rc;
}

void weir_writer_abort(weir_writer *writer)
{
    if (!writer || writer->cache->fork_depth != fork_depth)
        return;

    upload_end(&writer->upload);
    free(writer);
}
