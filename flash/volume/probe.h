/* Finds out what a device holds, without changing it. */
#pragma once

#include "flash/format/superblock.h"
#include "flash/io/io.h"

enum content {
    CONTENT_NO_FILE,
    CONTENT_UNREADABLE,
    CONTENT_BLANK, /* only zeros in its first and last MiB, or a format marker */
    CONTENT_CACHE,
    CONTENT_DAMAGED_CACHE, /* neither superblock can be used */
    CONTENT_NEWER_FORMAT,
    CONTENT_OTHER_DATA,
};

struct probe {
    enum content content;
    int error;                    /* for CONTENT_UNREADABLE */
    uint32_t version;             /* for CONTENT_NEWER_FORMAT */
    struct superblock superblock; /* for CONTENT_CACHE: the later copy */
    unsigned older_copy;          /* or the damaged one; it must be rewritten first */
    unsigned valid_copies;

    /* For CONTENT_DAMAGED_CACHE and CONTENT_OTHER_DATA: the device looks like a member that was
     * truncated within its first superblock. Later writes may have made it longer again. */
    bool may_be_truncated;
};

/* Fails only when out of memory. */
int probe_device(struct io_queue *queue, struct device *device, struct probe *probe);
