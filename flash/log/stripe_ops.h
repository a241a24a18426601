/* Whole rows of a sealed segment: rebuilding a lost extent, and checking parity. A job keeps its
 * own copy of the segment's shape, and so needs no lock while it runs. */
#pragma once

#include "flash/format/segment.h"
#include "flash/volume/volume.h"

struct stripe_cursor {
    struct ec_params ec;
    uint32_t extents[MAX_CHUNKS];
    uint32_t column; /* the offset in each extent of the next row */
    uint32_t end;
};

/* The most memory that one step takes while it runs. */
size_t stripe_step_bytes(struct ec_params ec);

void stripe_cursor_begin(struct stripe_cursor *stripes, const struct segment *segment);

static inline bool stripe_cursor_has_more(const struct stripe_cursor *stripes)
{
    return stripes->column < stripes->end;
}

/* Rebuilds the next row's `chunk` and writes it to `target`; a row with too few readable chunks is
 * passed over. Returns the bytes written, or the target's error. */
int stripe_rebuild_next(struct stripe_cursor *stripes, const struct volume *volume,
                        struct io_queue *queue, unsigned chunk, uint32_t target);

/* Returns 1 if the next row's readable chunks agree with each other, 0 if not, or -ENOMEM. */
int stripe_check_next(struct stripe_cursor *stripes, const struct volume *volume,
                      struct io_queue *queue);
