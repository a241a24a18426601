/* The steps of a conditional update, which blocking calls and queues share. */
#pragma once

#include "engine/api/cache.h"
#include "engine/read/get_op.h"

struct weir_watch {
    weir *cache;
    struct watch watch;
    uint32_t expiry;   /* of the value that its get found */
    struct fill *fill; /* set before the start, if this watch belongs to weir_get_or_fill */
    size_t key_size;
    uint8_t key[];
};

/* Call these before and after a get of the watch's key. If the first returns true, commit the
 * journal before the get returns. */
bool cas_before_get(weir_watch *watch);
void cas_after_get(weir_watch *watch, const struct get_op *get);

/* These call write_set and write_delete with the watch as their condition. */
int cas_set(weir_watch *watch, const void *value, size_t value_size, uint32_t ttl_seconds,
            unsigned flags);
int cas_delete(weir_watch *watch, bool is_queued);
