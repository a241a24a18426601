/* Operations on whole stripes of a sealed segment: rebuilding a lost extent, correcting damage, and
 * checking parity. A cursor has its own copy of the segment's extent list, so it needs no lock. */
#pragma once

#include "flash/format/segment.h"
#include "flash/volume/volume.h"

struct stripe_cursor {
    struct ec_params ec;
    uint32_t extents[MAX_CHUNKS];
    uint32_t column; /* the next stripe's offset in each extent */
    uint32_t end;
    uint8_t stream;   /* that the segment's writes are tagged with */
    bool may_be_torn; /* a crash may have left some stripes half written */
};

/* The memory that each stripe in flight takes. */
size_t stripe_step_bytes(struct ec_params ec);

/* The segment must not be freed during this call. The cursor covers what has been written of it. */
void stripe_cursor_begin(struct stripe_cursor *stripes, const struct segment *segment);

static inline bool stripe_cursor_has_more(const struct stripe_cursor *stripes)
{
    return stripes->column < stripes->end;
}

struct stripe_rebuild {
    unsigned chunk;
    uint32_t target; /* the extent that replaces the chunk's */
    unsigned max_stripes;
    unsigned depth; /* stripes in flight */
};

/* Rebuilds a chunk of the next stripes. A stripe with too few readable chunks is skipped. Returns
 * the bytes written, or the target's error. After -ENOMEM the cursor has not moved. */
int stripe_rebuild_next(struct stripe_cursor *stripes, const struct volume *volume,
                        struct io_queue *queue, const struct stripe_rebuild *rebuild);

/* Returns 1 if the next stripe's readable chunks agree with each other, 0 if not, or -ENOMEM. */
int stripe_check_next(struct stripe_cursor *stripes, const struct volume *volume,
                      struct io_queue *queue);

/* Works out the correct bytes for the part of `damage` that lies in its first stripe, and moves its
 * start past that. It writes nothing. It returns 1 and prepares `write` if there is something to
 * correct, and the caller then releases `write->shared`. Otherwise it returns 0 or -ENOMEM. */
int stripe_plan_correction(const struct stripe_cursor *stripes, const struct volume *volume,
                           struct io_queue *queue, struct damage *damage, struct io *write);
