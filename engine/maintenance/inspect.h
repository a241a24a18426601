/* Reports what a cache's devices hold, without opening the cache or writing to them. `weir info`
 * and `weir check` print the result. */
#pragma once

#include "engine/maintenance/scrub.h"
#include "engine/weir.h"

enum inspection_depth {
    INSPECT_SHAPE,    /* superblocks and the journal; works while the cache is open */
    INSPECT_CONTENTS, /* every live record too; -EBUSY while the cache is open */
};

struct inspected_device {
    const char *path;  /* belongs to the options */
    const char *state; /* "active", "failed", "missing" or "not a member" */
    uint64_t bytes;
};

struct inspection {
    char cache_id[33];
    const char *state; /* "closed", "open or killed" or "cut off" */
    struct geometry geometry;
    uint64_t capacity_bytes;
    uint64_t opens;
    unsigned lost_devices;
    unsigned retired_devices; /* among those that were named */
    bool is_complete;         /* no device is missing, and their superblocks agree */
    unsigned device_count;
    struct inspected_device devices[MAX_DEVICES];

    bool is_warm; /* if not, the next open starts empty, and the counts below are 0 */
    uint64_t segments;
    uint64_t segment_bytes_used;
    uint64_t most_objects; /* an upper bound, which includes dead records */
    uint64_t degraded_segments;
    uint64_t segments_beyond_parity;
    struct clock_stamp stamp;

    uint64_t damaged_superblocks;
    uint64_t damaged_journal_sectors;
    struct scrub_findings contents;
};

struct inspection_progress {
    void (*report)(uint64_t segments_done, uint64_t segments); /* may be NULL */
};

/* Of the options, only the devices, `io`, `device_timeout` and the log apply. */
int inspect(const weir_options *options, enum inspection_depth depth,
            struct inspection_progress progress, struct inspection *inspection);
