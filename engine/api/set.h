/* Sets and deletes, in two steps, so that a batch can share the second. */
#pragma once

#include "engine/api/cache.h"
#include "engine/write/value_writer.h"

struct weir_writer {
    weir *cache;
    struct value_writer value_writer;
    uint8_t key[];
};

/* Refuses a missing writer, or one that belongs to the parent process. */
int write_check_writer(const weir_writer *writer);

/* A record that has its key, which has been checked, and no value yet. */
struct record write_describe(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds);

/* These take effect, but are not yet sure to survive the process. `condition` is NULL or a watch on
 * the key. -ECANCELED, with no message: it has seen a change. */
int write_set(weir *cache, struct record *record, const void *value, size_t value_size,
              const struct watch *condition);
int write_delete(weir *cache, const void *key, size_t key_size, const struct watch *condition);

/* Makes them so. Returns `result`, unless that is 0 and this fails. */
int write_acknowledge(weir *cache, int result);
