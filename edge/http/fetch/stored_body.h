/* A reader of the cache that threads share. The last to release it closes it. */
#pragma once

#include <stdatomic.h>

#include "engine/weir.h"

struct stored_body {
    atomic_uint holders; /* relaxed to add; acq_rel to release */
    weir_reader *reader;
};

/* Takes over the reader, also when it returns NULL for want of memory. */
struct stored_body *stored_body_new(weir_reader *reader);

/* Both allow NULL. */
struct stored_body *stored_body_hold(struct stored_body *body);
void stored_body_release(struct stored_body *body);
