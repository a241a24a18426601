#include "base/grace.h"

void grace_init(struct grace *grace)
{
    mutex_init_spinning(&grace->lock);
}

static void wait_for_phase(struct grace *grace, unsigned phase)
{
    for (unsigned shard = 0; shard < THREAD_SHARDS; shard++) {
        atomic_uint *readers = &grace->shards[shard].readers[phase & 1];
        unsigned rounds = 0;

        while (*readers)
            thread_back_off(&rounds);
    }
}

void grace_wait(struct grace *grace)
{
    /* The stores that made the memory unreachable may be release stores. The read-modify-write of
     * `phase` below orders them before the loads of the readers' counts. */
    pthread_mutex_lock(&grace->lock);

    /* A slow reader may have joined the idle phase after the last flip, so both must empty. Only
     * the phase that new readers do not join is ever waited for. */
    for (int flips = 0; flips < 2; flips++)
        wait_for_phase(grace, atomic_fetch_add(&grace->phase, 1));

    pthread_mutex_unlock(&grace->lock);
}
