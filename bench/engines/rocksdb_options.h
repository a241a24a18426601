/* How RocksDB is set up for point lookups of incompressible values under a memory budget. The
 * settings are RocksDB's own option text, which is printed, and which the user's text overrides. */
#pragma once

#include <rocksdb/c.h>

#include "bench/engines/driver.h"

enum rocks_mode { ROCKS_LEVELED, ROCKS_FIFO, ROCKS_BLOB };

/* Also fills in the facts. -EINVAL: RocksDB does not accept the user's text. */
int rocks_options_new(enum rocks_mode mode, const struct engine_config *config, bool direct_io,
                      struct engine_facts *facts, rocksdb_options_t **options);

/* Implements `check` of struct driver. */
int rocks_options_check(const struct engine_config *config);

/* Turns an error text of RocksDB's, which it frees, into -EIO with a message; 0 for NULL. */
int rocks_check(char *error);
