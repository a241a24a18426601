/* Grows a member at open, when its device has been enlarged or `device_size` is larger.
 *
 * Extents are numbered from the start of a device, so they stay where they are. The journal and the
 * second superblock are at the end, and move:
 *
 *   before  | superblock | extents | journal | superblock |
 *   after   | superblock | extents .......................... | journal | superblock |
 *
 * Every open writes a new journal and then switches to it with a superblock update. An open that
 * grows a member writes that journal in the added space, and the same update records the new size.
 * Until then nothing in the old space changes, so a crash leaves either the old cache or the new
 * one. This needs the added space to hold the whole journal, which is about 3% of the device. */
#pragma once

#include "flash/volume/membership.h"
#include "flash/volume/volume.h"

/* Grows each working member that can grow, in the volume's superblock only. It logs each change,
 * and the first size that cannot be applied. `candidates` are by position. `requested_bytes` is the
 * option device_size, or 0. */
void resize_members(struct volume *volume, const struct candidate_device *candidates,
                    uint64_t requested_bytes);
