/* A thread that makes blocking calls for an owner that must not block, such as an event loop.
 * Jobs run one at a time, in the order in which they were added. Every function here belongs to the
 * owner's thread. */
#pragma once

#include <stdbool.h>
#include <sys/queue.h>

struct blocking_job {
    void (*work)(struct blocking_job *job); /* runs on the job thread */
    void (*done)(struct blocking_job *job); /* runs afterwards, from job_thread_collect */

    bool is_pending; /* it has been added, and `done` has not been called yet */
    STAILQ_ENTRY(blocking_job) link;
};

struct job_thread;

/* The job thread calls `notify` when a job finishes and no other is waiting to be collected.
 * `notify` must not call back into this module. */
int job_thread_new(const char *name, void (*notify)(void *context), void *context,
                   struct job_thread **thread);

/* The thread must be idle. NULL is allowed. */
void job_thread_free(struct job_thread *thread);

/* A job cannot be cancelled. Its `done` may free it or add it again. */
void job_thread_add(struct job_thread *thread, struct blocking_job *job);

/* If this is true, `notify` has already returned, and is not called again before a collection. */
bool job_thread_has_finished(struct job_thread *thread);

/* Calls `done` for each job that has finished, oldest first. */
void job_thread_collect(struct job_thread *thread);

/* Whether every job that was added has been collected. */
bool job_thread_is_idle(const struct job_thread *thread);
