/* Caches for tests, and values that tell which set they came from. */
#pragma once

#include <stdbool.h>

#include "engine/weir.h"

/* Options from "name=value name=value", which may be a printf format. */
weir_options *cache_options(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Opens a cache and frees the options. The second ends the program if it cannot. */
int cache_try_open(weir_options *options, weir **cache);
weir *cache_open(weir_options *options);

uint64_t cache_stat(weir *cache, const char *name);

/* Waits up to 20 seconds for a statistic to lie from `lowest` to `highest`. */
bool cache_await(weir *cache, const char *name, uint64_t lowest, uint64_t highest);

/* A clock that a test sets: `weir_options_set_clock(options, test_clock, &seconds)`, where
 * `seconds` is an _Atomic uint64_t. */
uint64_t test_clock(void *seconds);

/* A key is the 8 bytes of a number. A value has at least VALUE_LEAST_BYTES: its key, its version
 * and its size, then bytes that follow from those. */
enum { VALUE_LEAST_BYTES = 16, VALUE_MISSING = -1, VALUE_WRONG = -2 };

void value_fill(uint8_t *bytes, size_t size, uint64_t key, uint32_t version);

/* Returns the value's version, or VALUE_WRONG if it is not whole or not this key's. */
int64_t value_version(const uint8_t *bytes, size_t size, uint64_t key);

int cache_put(weir *cache, uint64_t key, uint32_t version, size_t size, uint32_t ttl_seconds);
int cache_delete(weir *cache, uint64_t key);

/* Gets a key: its version, VALUE_MISSING, or VALUE_WRONG, which stands for any error too. */
int64_t cache_version(weir *cache, uint64_t key);

/* The keys from `first` to before `end`. The first ends the program if a set fails. The second
 * counts the hits, and ends the program at any other version. */
void cache_put_range(weir *cache, uint64_t first, uint64_t end, uint32_t version, size_t size,
                     uint32_t ttl_seconds);
uint64_t cache_count_hits(weir *cache, uint64_t first, uint64_t end, uint32_t version);
