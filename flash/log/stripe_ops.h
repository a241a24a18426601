/* Operations on whole stripes of a sealed segment: rebuilding a lost extent, and checking parity. A
 * cursor has its own copy of the segment's extent list, so it needs no lock. */
#pragma once

#include "flash/format/segment.h"
#include "flash/volume/volume.h"

struct stripe_cursor {
    struct ec_params ec;
    uint32_t extents[MAX_CHUNKS];
    uint32_t column; /* the next stripe's offset in each extent */
    uint32_t end;
};

/* The most memory that one step takes while it runs. */
size_t stripe_step_bytes(struct ec_params ec);

void stripe_cursor_begin(struct stripe_cursor *stripes, const struct segment *segment);

static inline bool stripe_cursor_has_more(const struct stripe_cursor *stripes)
{
    return stripes->column < stripes->end;
}

/* Rebuilds the next stripe's `chunk` and writes it to `target`. A stripe with too few readable
 * chunks is skipped. Returns the bytes written, or the target's error. */
int stripe_rebuild_next(struct stripe_cursor *stripes, const struct volume *volume,
                        struct io_queue *queue, unsigned chunk, uint32_t target);

/* Returns 1 if the next stripe's readable chunks agree with each other, 0 if not, or -ENOMEM. */
int stripe_check_next(struct stripe_cursor *stripes, const struct volume *volume,
                      struct io_queue *queue);
