/* A child process that is there to be killed. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>
#include <sys/types.h>

/* Zeros that later children share with their parent. */
void *shared_new(size_t size);
void shared_free(void *memory, size_t size);

/* Forks a child that calls `run` and then waits for its end. It dies with its parent. */
pid_t victim_start(void (*run)(void *context), void *context);

/* Each of these ends the program if the child has ended by itself. The first waits until
 * `*progress`, in shared memory, is at least `wanted`. The second sends SIGKILL. */
void victim_await(pid_t victim, const _Atomic uint64_t *progress, uint64_t wanted);
void victim_kill(pid_t victim);
