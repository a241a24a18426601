/* A reader of the cache that threads share. The last to release it closes it. */
#pragma once

#include <stdatomic.h>
#include <sys/queue.h>

#include "engine/weir.h"

struct stored_body {
    atomic_uint holders; /* relaxed to add; acq_rel to release */
    uint64_t size;
    weir_reader *reader; /* use it only in a cache call's `submit` */
    LIST_ENTRY(stored_body) entry;
};

/* Takes over the reader, also when it returns NULL for want of memory. */
struct stored_body *stored_body_new(weir_reader *reader);

/* Both allow NULL. */
struct stored_body *stored_body_hold(struct stored_body *body);
void stored_body_release(struct stored_body *body);

/* Closes the readers of all bodies, which stalled clients may hold for long, so that the cache can
 * be closed. Every cache client must have disconnected. */
void stored_bodies_close_all(void);
