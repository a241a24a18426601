/* A group of threads that run one function and are joined together. Error messages are per thread
 * (base/error.h), so the group hands a failed thread's message to the thread that joins it. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

/* The caller sets the first three fields, and zeroes the rest. */
struct thread_group {
    const char *name; /* of each thread, up to 15 characters */

    /* `index` counts the threads from 0. Returns 0, or a negative errno with a message. */
    int (*run)(void *context, size_t index);
    void *context;

    struct group_thread *threads;
    size_t started;
    atomic_size_t finished; /* seq_cst: once all have finished, all that they wrote is visible */
};

/* Call thread_group_join afterwards, also after a failure: some threads may be running. */
int thread_group_start(struct thread_group *group, size_t count);

bool thread_group_is_running(const struct thread_group *group);

/* Waits for all the threads, after which the group can be started again. If any failed, returns the
 * error of the lowest index, and stores that index in `*failed_index` unless that is NULL. */
int thread_group_join(struct thread_group *group, size_t *failed_index);
