/* What S3-FIFO shares with its relatives: QD-LP-FIFO, S3-FIFO-D, and itself under Psyche. */
#pragma once

#include "base/bytes.h"
#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

enum { SMALL = 1, MAIN, GHOSTS };

enum { S3FIFO_MAX_USES = 3, S3FIFO_USES_TO_PROMOTE = 2 };

static inline uint64_t s3fifo_small_share(const struct store *store)
{
    return MAX(store->capacity / 10, 1);
}

static inline uint64_t s3fifo_main_share(const struct store *store)
{
    return store->capacity - s3fifo_small_share(store);
}

static inline uint64_t s3fifo_ghost_share(const struct store *store)
{
    return store->capacity - (store->capacity + 9) / 10;
}

void s3fifo_use(struct store *store, struct object *object);

/* Moves the small queue's oldest objects to the main queue, up to the first with too few uses, and
 * returns that one. Returns NULL if the small queue became empty. */
struct object *s3fifo_promote(struct store *store);
