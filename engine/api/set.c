#include "engine/api/set.h"

#include <stdlib.h>

#include "engine/write/insert.h"

_Static_assert((int)WEIR_DROPPED == (int)SET_DROPPED, "the result passes through unchanged");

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

static void record_removal(weir *cache, uint64_t hash)
{
    if (forecast_samples(&cache->forecast, hash))
        forecast_on_delete(&cache->forecast, hash);
}

static int finish_set(weir *cache, const struct record *record, uint64_t value_size, int result)
{
    uint64_t bytes = record->key_size + value_size;

    reclaimer_poll_manifests(&cache->reclaimer);
    if (result >= 0) {
        count(&cache->env.counters, COUNT_SETS, 1);
        count(&cache->env.counters, COUNT_SET_BYTES, bytes);
        if (forecast_samples(&cache->forecast, record->hash))
            forecast_on_set(&cache->forecast, record->hash, bytes, record->expiry);
    } else if (result != -ECANCELED && result != -EAGAIN) {
        record_removal(cache, record->hash);
    }
    return result;
}

int write_check_flags(unsigned flags)
{
    unsigned unknown = flags & ~(unsigned)(WEIR_SET_KEEP | WEIR_SET_NO_WAIT);

    return unknown ? fail(-EINVAL, "unknown flags 0x%x (use WEIR_SET_KEEP or WEIR_SET_NO_WAIT)",
                          unknown)
                   : 0;
}

static int set_large(weir *cache, const struct record *record, const void *value, size_t value_size,
                     struct set_terms terms)
{
    struct value_writer writer;

    if (terms.never_waits && value_size <= cache->plan.limits.value_bytes)
        return -EAGAIN;

    struct record whole = *record;
    whole.value = value;
    whole.value_size = (uint32_t)value_size;
    int rc = value_size <= MIN(DRAM_MAX_VALUE_BYTES, cache->plan.limits.value_bytes)
                 ? insert_large_overwrite(&cache->write_path, &whole, terms)
                 : -ENOSPC;
    if (rc != -ENOSPC && rc != -ENOMEM)
        return rc;

    value_writer_begin(&writer, &cache->write_path, record, terms);
    (void)value_writer_append(&writer, value, value_size, true);
    rc = value_writer_commit(&writer);
    value_writer_end(&writer);
    return rc;
}

static int set_any(weir *cache, struct record *record, const void *value, size_t value_size,
                   struct set_terms terms)
{
    if (!terms.never_waits)
        checkpointer_keep_pace(&cache->checkpointer);
    else if (checkpointer_is_behind(&cache->checkpointer) ||
             journal_is_behind(cache->object_map.journal))
        return -EAGAIN;

    if (value_size > cache->plan.limits.record_bytes)
        return set_large(cache, record, value, value_size, terms);

    record->value = value;
    record->value_size = (uint32_t)value_size;
    int rc = insert_record(&cache->write_path, record, terms);
    if (rc == -ENOMEM && object_map_remove(&cache->object_map, record->hash, terms.condition,
                                           COUNT_REPLACED_OBJECTS) < 0)
        return -ECANCELED;
    return rc;
}

int write_set(weir *cache, struct record *record, const void *value, size_t value_size,
              const struct watch *condition, unsigned flags)
{
    /* Without devices there is nothing to wait for. */
    struct set_terms terms = {.condition = condition,
                              .keeps = flags & WEIR_SET_KEEP,
                              .never_waits = flags & WEIR_SET_NO_WAIT && cache->volume};

    if (!value && value_size) {
        (void)object_map_remove(&cache->object_map, record->hash, condition,
                                COUNT_REPLACED_OBJECTS);
        return fail(-EINVAL, "the value is NULL, but its size is %zu", value_size);
    }

    int rc = set_any(cache, record, value, value_size, terms);
    if (rc == -EAGAIN)
        return fail(rc, "the set might have to wait: repeat it without WEIR_SET_NO_WAIT");

    rc = finish_set(cache, record, value_size, rc);
    return flags & SET_REPORTS_DROP ? rc : MIN(rc, 0);
}

int write_delete(weir *cache, const void *key, size_t key_size, const struct watch *condition,
                 bool is_queued)
{
    uint64_t hash = hash_bytes(&cache->env.secret, key, key_size);

    if (checkpointer_is_behind(&cache->checkpointer) && (!is_queued || cache->reclaimer.is_inline))
        checkpointer_keep_pace(&cache->checkpointer);

    admission_on_delete(cache->write_path.admission, hash);
    int rc = object_map_remove(&cache->object_map, hash, condition, COUNT_DELETED_OBJECTS);
    if (rc == 0) {
        count(&cache->env.counters, COUNT_DELETES, 1);
        record_removal(cache, hash);
    }
    reclaimer_poll_manifests(&cache->reclaimer);
    return rc;
}

int write_acknowledge(weir *cache, int result)
{
    if (result == -EAGAIN)
        return result;

    int rc = journal_commit(cache->object_map.journal);
    return result < 0 || rc == 0 ? result : rc;
}

static int set_by_key(weir *cache, const void *key, size_t key_size, const void *value,
                      size_t value_size, uint32_t ttl_seconds, unsigned flags)
{
    int rc = cache_check_key(cache, key, key_size);
    if (rc < 0)
        return rc;

    struct record record = write_describe(cache, key, key_size, ttl_seconds);
    return write_acknowledge(cache, write_set(cache, &record, value, value_size, NULL, flags));
}

int weir_set(weir *cache, const void *key, size_t key_size, const void *value, size_t value_size,
             uint32_t ttl_seconds)
{
    return set_by_key(cache, key, key_size, value, value_size, ttl_seconds, 0);
}

int weir_set_with(weir *cache, const void *key, size_t key_size, const void *value,
                  size_t value_size, uint32_t ttl_seconds, unsigned flags)
{
    int rc = write_check_flags(flags);
    return rc < 0 ? rc
                  : set_by_key(cache, key, key_size, value, value_size, ttl_seconds,
                               flags | SET_REPORTS_DROP);
}

int weir_delete(weir *cache, const void *key, size_t key_size)
{
    int rc = cache_check_key(cache, key, key_size);
    return rc < 0 ? rc : write_acknowledge(cache, write_delete(cache, key, key_size, NULL, false));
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
    begun->reports_drop = false;
    value_writer_begin(&begun->value_writer, &cache->write_path, &record, (struct set_terms){0});
    *writer = begun;
    return 0;
}

int weir_writer_begin_with(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds,
                           unsigned flags, weir_writer **writer)
{
    if (writer)
        *writer = NULL;
    if (flags & ~(unsigned)WEIR_SET_KEEP)
        return fail(-EINVAL, "a writer takes no flag but WEIR_SET_KEEP, and was given 0x%x", flags);

    int rc = weir_writer_begin(cache, key, key_size, ttl_seconds, writer);
    if (rc == 0) {
        (*writer)->reports_drop = true;
        (*writer)->value_writer.terms.keeps = flags & WEIR_SET_KEEP;
    }
    return rc;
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
        checkpointer_keep_pace(&writer->cache->checkpointer);
        rc = finish_set(writer->cache, &value_writer->record, value_writer->size,
                        value_writer_commit(value_writer));
        rc = write_acknowledge(writer->cache, writer->reports_drop ? rc : MIN(rc, 0));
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
