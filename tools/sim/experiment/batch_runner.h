/* Runs one block of requests through many caches, on several threads. Each thread takes the next
 * cache that is left, so results never depend on the number of threads. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/error.h"
#include "tools/sim/sim.h"

enum { BATCH_RUNNER_MAX_THREADS = 256 };

/* Starts zeroed but for the first three fields. */
struct batch_runner {
    struct sim *const *caches;
    size_t cache_count;
    unsigned threads; /* with the caller's */

    const struct sim_request *requests;
    size_t request_count;
    pthread_t helpers[BATCH_RUNNER_MAX_THREADS];
    unsigned helper_count;

    /* Both only hand out a right: starting and joining the helpers orders all else. */
    atomic_size_t next_cache;
    atomic_int failure; /* whoever sets it writes `message` */
    char message[ERROR_MESSAGE_BYTES];
};

/* Sets the other threads to work, which leaves the caller free to read the next block. */
void batch_runner_start(struct batch_runner *runner, const struct sim_request *requests,
                        size_t count);

/* Joins in the work, and returns when all is done. */
int batch_runner_finish(struct batch_runner *runner);
