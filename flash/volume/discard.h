/* Discards freed extents on a background thread, so that the drive stops copying their data during
 * its own garbage collection.
 *
 * A freed extent can be allocated again at once, whether or not it has been discarded. What keeps a
 * discard from hitting new data is discarder_cancel, which comes before every write to an extent.
 *
 * Every call is safe from any thread, and all but discarder_new do nothing on a NULL discarder. */
#pragma once

#include "flash/format/layout.h"
#include "flash/io/io.h"

struct discarder_config {
    const struct io_setup *io_setup;
    struct device *const *members; /* by member number; these two outlive the discarder */
    const struct layout *layouts;
    uint64_t member_mask; /* the members to discard on */
    uint32_t extent_bytes;
};

struct discarder;

int discarder_new(const struct discarder_config *config, struct discarder **result);

/* Waits for the discards in flight, and drops those that have not begun. */
void discarder_free(struct discarder *discarder);

/* Nothing is discarded before this call, so an open that fails leaves the devices as they were. */
void discarder_release(struct discarder *discarder);

/* Has an extent discarded soon. No write to it may be in flight. It never waits for a device. */
void discarder_add(struct discarder *discarder, uint32_t extent);

/* Drops an extent's discard, or waits for it if it has begun. That wait ends at device_timeout,
 * with the device retired, so the caller checks the device afterwards. */
void discarder_cancel(struct discarder *discarder, uint32_t extent);
