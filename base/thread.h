/* Helpers for threads: starting them, sharding per-thread state, waiting, and detecting forks. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* Per-thread state is spread over this many cache lines; further threads share them. */
enum { THREAD_SHARDS = 32 };

extern _Thread_local unsigned thread_shard_plus_one;
unsigned thread_assign_shard(void);

static inline unsigned thread_shard(void)
{
    unsigned known = thread_shard_plus_one;
    return known ? known - 1 : thread_assign_shard();
}

/* Starts a thread that takes none of the program's signals. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);

/* Waits briefly for a thread that will finish within microseconds once it runs. Call it in a loop,
 * with `rounds` starting at 0. */
void thread_back_off(unsigned *rounds);

/* Makes a mutex for short critical sections, which spins briefly before it sleeps. */
void mutex_init_spinning(pthread_mutex_t *mutex);

/* Counts the forks between the first fork_watch and this process. */
extern unsigned fork_depth;
int fork_watch(void);

/* A notifier is an eventfd that one thread signals and another polls. */
int notifier_new(void);
void notifier_signal(int notifier);
void notifier_clear(int notifier);

/* Sleeps until `fd` is readable, a signal arrives or the time is up; UINT64_MAX is no limit. */
void wait_readable(int fd, uint64_t timeout_ns);
