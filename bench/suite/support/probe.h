/* What the engine's benchmark programs share. Each prints its results as lines of "name value". */
#pragma once

#include "base/bytes.h"
#include "base/clock.h"
#include "tests/support/cache.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

enum { PROBE_MAX_VALUE_BYTES = 1 << 20 };

void figure(const char *name, double value);

double seconds_since(uint64_t start_ns);

/* As the kernel counts them for this process. */
double peak_resident_bytes(void);

/* PROBE_MAX_VALUE_BYTES that do not compress. */
const uint8_t *probe_value(void);

/* Sets the keys from `first` to before `end`, and returns the sets a second. With a `batch` above 1
 * they go through a queue, and so share journal writes. */
double probe_sets(weir *cache, uint64_t first, uint64_t end, size_t value_bytes, unsigned batch);

/* Gets a key, and reports whether it hit. */
bool probe_get(weir *cache, uint64_t key);
