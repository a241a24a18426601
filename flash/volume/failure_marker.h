/* Failure markers: empty files that say that a device has failed, when it cannot say so itself.
 *
 * After a restart, a device that took no more writes would look as if only the process had died,
 * and every later delete would be undone. No one directory is writable and lasting for every user,
 * service and container, so a marker is left in each of these that takes it, and any copy counts:
 * /dev/shm, $STATE_DIRECTORY, /var/lib/weir, /var/tmp, and beside a device that is a file. */
#pragma once

#include "flash/format/superblock.h"

/* A marker speaks of one member in one open. */
struct failure_marker {
    uint64_t open_nonce;
    unsigned member;
};

static inline struct failure_marker failure_marker_of(const struct superblock *superblock,
                                                      unsigned member)
{
    return (struct failure_marker){superblock_open_nonce(superblock), member};
}

/* In these, `device_path` is where the member is, or NULL if that is not known. */

/* Returns false if no copy could be left. */
bool failure_marker_leave(struct failure_marker marker, const char *device_path);

bool failure_marker_exists(struct failure_marker marker, const char *device_path);

/* Returns whether there was a copy. */
bool failure_marker_discard(struct failure_marker marker, const char *device_path);

/* Discards the markers of every earlier file at this path. */
void failure_marker_discard_beside(const char *device_path);

/* Discards the markers of every member in this open, apart from copies beside the devices. Returns
 * whether there were any. */
bool failure_marker_remove(const struct superblock *superblock);
