/* A failure marker is an empty file which records that a device has failed, for when the device
 * cannot record that itself.
 *
 * After a restart, a device that had stopped accepting writes would look as if only the process had
 * died, and the values deleted since its failure would come back. No single directory is writable
 * and persistent for every user, service and container. A marker is therefore left in each of these
 * places that allows it, and any copy counts: /dev/shm, $STATE_DIRECTORY, /var/lib/weir, /var/tmp,
 * and beside a device that is a file. */
#pragma once

#include "flash/format/superblock.h"

/* A marker applies to one member in one open. */
struct failure_marker {
    uint64_t open_nonce;
    unsigned member;
};

static inline struct failure_marker failure_marker_of(const struct superblock *superblock,
                                                      unsigned member)
{
    return (struct failure_marker){superblock_open_nonce(superblock), member};
}

/* In the calls below, `device_path` is the member's path, or NULL if that is not known. */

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
