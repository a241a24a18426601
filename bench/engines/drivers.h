/* The engines that `weir bench` can run. */
#pragma once

#include "bench/engines/driver.h"

enum { MAX_DRIVERS = 5 };

extern const struct driver weir_driver;
extern const struct driver null_driver;
extern const struct driver rocksdb_leveled_driver;
extern const struct driver rocksdb_fifo_driver;
extern const struct driver rocksdb_blob_driver;

/* Reads a list such as "weir,rocksdb", and returns how many it names.
 * -EINVAL: an engine that is unknown, named twice, or left out of this build. */
int drivers_parse(const char *list, const struct driver *drivers[MAX_DRIVERS]);
