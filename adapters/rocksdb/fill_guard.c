#include "adapters/rocksdb/fill_guard.h"

void fences_init(struct fences *fences)
{
    for (size_t i = 0; i < FENCE_COUNT; i++)
        fences->each[i] = (struct fence){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void fences_destroy(struct fences *fences)
{
    for (size_t i = 0; i < FENCE_COUNT; i++)
        pthread_mutex_destroy(&fences->each[i].lock);
}

/* FNV-1a, folded so that its high bits count. */
struct fence *fence_of(struct fences *fences, const char *key, size_t key_size)
{
    uint32_t hash = 2166136261U;

    for (size_t i = 0; i < key_size; i++)
        hash = (hash ^ (uint8_t)key[i]) * 16777619U;
    return &fences->each[(hash ^ hash >> 16) % FENCE_COUNT];
}

void fence_begin_write(struct fence *fence)
{
    pthread_mutex_lock(&fence->lock);
    fence->begun++;
    pthread_mutex_unlock(&fence->lock);
}

void fence_end_write(struct fence *fence)
{
    fence->ended++;
}

/* If `begun` later equals this, every write that ever began had ended by now. */
uint64_t fence_ticket(struct fence *fence)
{
    return fence->ended;
}

bool fence_begin_fill(struct fence *fence, uint64_t ticket)
{
    pthread_mutex_lock(&fence->lock);
    if (fence->begun == ticket)
        return true;

    pthread_mutex_unlock(&fence->lock);
    return false;
}

void fence_end_fill(struct fence *fence)
{
    pthread_mutex_unlock(&fence->lock);
}
