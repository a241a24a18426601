/* Bytes that several holders share, on any threads. They count against the ration, unless they are
 * in a file. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "engine/weir.h"

/* The limits of chunks in files, and how much is in use. */
struct chunk_files {
    uint64_t max_bytes;
    uint64_t max_count;
    _Atomic uint64_t bytes; /* relaxed, as is `count` */
    _Atomic uint64_t count;
};

struct chunk {
    atomic_uint holders; /* relaxed to add; acq_rel to let go */
    int fd;              /* of the file that `data` maps, or -1 */
    uint8_t *data;
    size_t size;
    weir_item *item;           /* that `data` belongs to, or NULL */
    struct chunk_files *files; /* that it counts against, or NULL */
};

/* These return NULL when out of memory. The second takes over the item, also then. */
struct chunk *chunk_new(size_t size);
struct chunk *chunk_from_item(weir_item *item);

/* Copies bytes to a memory file that never changes, so the kernel may go on sending its pages after
 * the chunk is gone. Returns NULL if a limit is reached, or the system refuses. */
struct chunk *chunk_in_file(struct chunk_files *files, const void *data, size_t size);

/* NULL is allowed in both. */
struct chunk *chunk_hold(struct chunk *chunk);
void chunk_release(struct chunk *chunk);
