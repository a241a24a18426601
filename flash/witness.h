/* The witness: an empty file in shared memory, for a failure that no device may be there to
 * tell of at the next open.
 *
 * A device that takes no more writes cannot say so, and after a restart it would look as if only
 * the process had died, with every later delete forgotten. The witness lasts until the machine
 * reboots, and from then on `power_loss` decides. */
#pragma once

#include "flash/superblock.h"

/* A witness speaks of one member in one open. Returns false if any could not be left. */
bool witness_leave(const struct superblock *superblock, uint64_t members);

/* The members that `superblock` calls active and that are known to have failed. */
uint64_t witness_failures(const struct superblock *superblock);

/* Removes the witnesses of this open, as a reboot would. Returns whether there were any. */
bool witness_remove(const struct superblock *superblock);
