/* Sets and deletes, in two steps, so that a batch can share the second. */
#pragma once

#include "engine/cache.h"

/* These take effect, but are not yet sure to survive the process. The key has been checked. */
int write_set(weir *cache, const void *key, size_t key_size, const void *value, size_t value_size,
              uint32_t ttl_seconds);
void write_delete(weir *cache, const void *key, size_t key_size);

/* Makes them so. Returns `result`, unless that is 0 and this fails. */
int write_acknowledge(weir *cache, int result);
