/* Grace periods let readers use shared memory without a lock, as RCU does.
 *
 * A reader brackets its short, never blocking use with grace_enter and grace_leave. Whoever has
 * made memory unreachable calls grace_wait before reusing it. */
#pragma once

#include <stdatomic.h>

#include "base/bytes.h"
#include "base/thread.h"

struct grace {
    /* All seq_cst: a reader is either counted by the waiter, or sees what the waiter did before. */
    struct {
        /* Two cache lines each, because processors fetch them in pairs. */
        _Alignas(CACHE_LINE_BYTES) atomic_uint readers[2];
        uint8_t apart[CACHE_LINE_BYTES];
    } shards[THREAD_SHARDS];
    _Alignas(CACHE_LINE_BYTES) atomic_uint phase;
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock; /* one waiter at a time */
};

/* `grace` starts zeroed. */
void grace_init(struct grace *grace);

static inline atomic_uint *grace_enter(struct grace *grace)
{
    atomic_uint *guard = &grace->shards[thread_shard()].readers[grace->phase & 1];

    atomic_fetch_add(guard, 1);
    return guard;
}

static inline void grace_leave(atomic_uint *guard)
{
    atomic_fetch_sub(guard, 1);
}

/* Returns once every reader that entered before the call has left. */
void grace_wait(struct grace *grace);
