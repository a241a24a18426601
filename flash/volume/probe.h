/* Finds out what a device holds, without changing it. */
#pragma once

#include "flash/format/superblock.h"
#include "flash/io/io.h"

enum content {
    CONTENT_NO_FILE,
    CONTENT_UNREADABLE,
    CONTENT_BLANK, /* nothing but zeros in its first and last MiB, or a claim */
    CONTENT_CACHE,
    CONTENT_DAMAGED_CACHE, /* neither superblock can be used */
    CONTENT_NEWER_FORMAT,
    CONTENT_OTHER_DATA,
};

struct probe {
    enum content content;
    int error;                    /* of CONTENT_UNREADABLE */
    uint32_t version;             /* of CONTENT_NEWER_FORMAT */
    struct superblock superblock; /* of CONTENT_CACHE: the later copy */
    unsigned older_copy;          /* the older or damaged one, which must be rewritten first */
    unsigned valid_copies;

    /* Of damage or other data: it looks like a member that was truncated within its first
     * superblock. Writes that followed may have made it longer again. */
    bool may_be_truncated;
};

/* Fails only when out of memory. */
int probe_device(struct io_queue *queue, struct device *device, struct probe *probe);
