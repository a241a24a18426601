/* The witness: an empty file in shared memory, for a failure that no device is left to record.
 *
 * A device that takes no more writes cannot say so, and after a restart it would look as if only
 * the process had died, with every later delete forgotten. The witness lasts until the machine
 * reboots, and from then on `power_loss` decides. */
#pragma once

#include "flash/superblock.h"

/* A witness speaks of one open of one cache. Returns false if it could not be left. */
bool witness_leave(const struct superblock *superblock);

bool witness_exists(const struct superblock *superblock);
bool witness_remove(const struct superblock *superblock);
