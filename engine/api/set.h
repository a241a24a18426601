/* Sets and deletes take two steps, so that a batch can share the second: the change itself, and the
 * commit of the journal. */
#pragma once

#include "engine/api/cache.h"
#include "engine/write/value_writer.h"

struct weir_writer {
    weir *cache;
    struct value_writer value_writer;
    bool reports_drop;
    uint8_t key[];
};

/* Refuses a missing writer, or one that belongs to the parent process. */
int write_check_writer(const weir_writer *writer);

/* Returns a record with this key and no value yet. The caller has checked the key. */
struct record write_describe(weir *cache, const void *key, size_t key_size, uint32_t ttl_seconds);

/* Added to the public flags of a set, it makes the result WEIR_DROPPED where that applies. */
enum { SET_REPORTS_DROP = 1 << 16 };

/* Refuses flags that weir.h does not define. */
int write_check_flags(unsigned flags);

/* These make the change, which is not yet sure to survive the process. `condition` is NULL or a
 * watch on the key. -ECANCELED, with no message: the watch has seen a change. A queue's delete does
 * not wait for the reclaim thread. */
int write_set(weir *cache, struct record *record, const void *value, size_t value_size,
              const struct watch *condition, unsigned flags);
int write_delete(weir *cache, const void *key, size_t key_size, const struct watch *condition,
                 bool is_queued);

/* Commits the journal. Returns `result`, unless that is a success and the commit fails. */
int write_acknowledge(weir *cache, int result);
