#include "base/job_thread.h"

#include <stdlib.h>

#include "base/error.h"
#include "base/thread.h"

STAILQ_HEAD(job_list, blocking_job);

struct job_thread {
    pthread_t id;
    void (*notify)(void *context);
    void *context;
    size_t pending_count; /* only the owner uses it */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct job_list waiting;
    struct job_list finished;
    bool is_stopping;
};

static void *run_jobs(void *argument)
{
    struct job_thread *thread = argument;

    pthread_mutex_lock(&thread->lock);
    while (!thread->is_stopping) {
        struct blocking_job *job = STAILQ_FIRST(&thread->waiting);
        if (!job) {
            pthread_cond_wait(&thread->changed, &thread->lock);
            continue;
        }

        STAILQ_REMOVE_HEAD(&thread->waiting, link);
        pthread_mutex_unlock(&thread->lock);
        job->work(job);
        pthread_mutex_lock(&thread->lock);

        if (STAILQ_EMPTY(&thread->finished))
            thread->notify(thread->context);
        STAILQ_INSERT_TAIL(&thread->finished, job, link);
    }
    pthread_mutex_unlock(&thread->lock);
    return NULL;
}

int job_thread_new(const char *name, void (*notify)(void *context), void *context,
                   struct job_thread **thread)
{
    struct job_thread *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->notify = notify;
    made->context = context;
    pthread_mutex_init(&made->lock, NULL);
    pthread_cond_init(&made->changed, NULL);
    STAILQ_INIT(&made->waiting);
    STAILQ_INIT(&made->finished);

    int rc = thread_start(&made->id, name, run_jobs, made);
    if (rc < 0)
        free(made);
    else
        *thread = made;
    return rc;
}

void job_thread_free(struct job_thread *thread)
{
    if (!thread)
        return;

    pthread_mutex_lock(&thread->lock);
    thread->is_stopping = true;
    pthread_cond_signal(&thread->changed);
    pthread_mutex_unlock(&thread->lock);

    pthread_join(thread->id, NULL);
    free(thread);
}

void job_thread_add(struct job_thread *thread, struct blocking_job *job)
{
    job->is_pending = true;
    thread->pending_count++;

    pthread_mutex_lock(&thread->lock);
    STAILQ_INSERT_TAIL(&thread->waiting, job, link);
    pthread_mutex_unlock(&thread->lock);
    pthread_cond_signal(&thread->changed);
}

bool job_thread_has_finished(struct job_thread *thread)
{
    pthread_mutex_lock(&thread->lock);
    bool has_finished = !STAILQ_EMPTY(&thread->finished);
    pthread_mutex_unlock(&thread->lock);
    return has_finished;
}

void job_thread_collect(struct job_thread *thread)
{
    pthread_mutex_lock(&thread->lock);
    struct blocking_job *job = STAILQ_FIRST(&thread->finished);
    STAILQ_INIT(&thread->finished);
    pthread_mutex_unlock(&thread->lock);

    for (struct blocking_job *next; job; job = next) {
        next = STAILQ_NEXT(job, link);
        thread->pending_count--;
        job->is_pending = false;
        job->done(job);
    }
}

bool job_thread_is_idle(const struct job_thread *thread)
{
    return !thread->pending_count;
}
