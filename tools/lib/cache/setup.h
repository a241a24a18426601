/* Opens the cache that a tool measures, from the user's options. Its device is a temporary file of
 * `device_size`, unless the options name `devices` ("none" for DRAM only). The library's messages
 * go to standard error. */
#pragma once

#include <stdbool.h>

#include "engine/weir.h"

struct cache_setup;

int cache_setup_new(struct cache_setup **setup);

/* NULL is allowed. */
void cache_setup_free(struct cache_setup *setup);

/* Sets an option, as weir_options_set does, and remembers that it was given. */
int cache_setup_set(struct cache_setup *setup, const char *name, const char *value);

/* An option's value as it was given, or NULL. */
const char *cache_setup_given(const struct cache_setup *setup, const char *name);

/* Whether the engine's notices go to standard error, as they do at first. */
void cache_setup_show_notices(struct cache_setup *setup, bool shows);

/* The options that cache_setup_open uses, for adding a clock or a write observer. */
weir_options *cache_setup_options(struct cache_setup *setup);

/* The `memory` budget, given or not. */
uint64_t cache_setup_memory_bytes(const struct cache_setup *setup);

/* 0 for DRAM only. */
size_t cache_setup_device_count(const struct cache_setup *setup);

/* The size that a device has, or will have once it is created. */
uint64_t cache_setup_device_bytes(const struct cache_setup *setup, size_t device);

/* Opens the cache, for weir_close to close. A temporary file is new with each call, and has no
 * name once this returns, so its space comes back at the close or when the process ends. */
int cache_setup_open(struct cache_setup *setup, weir **cache);
