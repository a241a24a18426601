#include "edge/net/blocking_worker.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/thread.h"

struct blocking_worker {
    struct loop *loop;
    pthread_t thread;
    size_t unfinished; /* the loop's */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    STAILQ_HEAD(, blocking_job) waiting;
    bool is_stopping;
};

/* Returns NULL when it is time to stop. */
static struct blocking_job *wait_for_job(struct blocking_worker *blocking_worker)
{
    pthread_mutex_lock(&blocking_worker->lock);
    while (STAILQ_EMPTY(&blocking_worker->waiting) && !blocking_worker->is_stopping)
        pthread_cond_wait(&blocking_worker->changed, &blocking_worker->lock);

    struct blocking_job *job = STAILQ_FIRST(&blocking_worker->waiting);
    if (job)
        STAILQ_REMOVE_HEAD(&blocking_worker->waiting, entry);
    pthread_mutex_unlock(&blocking_worker->lock);
    return job;
}

static void *run_jobs(void *argument)
{
    struct blocking_worker *blocking_worker = argument;

    for (struct blocking_job *job; (job = wait_for_job(blocking_worker));) {
        job->work(job);
        loop_post(blocking_worker->loop, &job->task);
    }
    return NULL;
}

static void report_job(struct task *task)
{
    struct blocking_job *job = CONTAINER_OF(task, struct blocking_job, task);

    job->blocking_worker->unfinished--;
    job->done(job);
}

void blocking_worker_add(struct blocking_worker *blocking_worker, struct blocking_job *job)
{
    job->blocking_worker = blocking_worker;
    job->task = (struct task){.run = report_job};
    blocking_worker->unfinished++;

    pthread_mutex_lock(&blocking_worker->lock);
    STAILQ_INSERT_TAIL(&blocking_worker->waiting, job, entry);
    pthread_mutex_unlock(&blocking_worker->lock);
    pthread_cond_signal(&blocking_worker->changed);
}

bool blocking_worker_is_idle(const struct blocking_worker *blocking_worker)
{
    return !blocking_worker->unfinished;
}

int blocking_worker_new(struct loop *loop, const char *thread_name,
                        struct blocking_worker **blocking_worker)
{
    struct blocking_worker *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->loop = loop;
    pthread_mutex_init(&made->lock, NULL);
    pthread_cond_init(&made->changed, NULL);
    STAILQ_INIT(&made->waiting);

    int rc = thread_start(&made->thread, thread_name, run_jobs, made);
    if (rc < 0)
        free(made);
    else
        *blocking_worker = made;
    return rc;
}

void blocking_worker_free(struct blocking_worker *blocking_worker)
{
    if (!blocking_worker)
        return;

    pthread_mutex_lock(&blocking_worker->lock);
    blocking_worker->is_stopping = true;
    pthread_cond_signal(&blocking_worker->changed);
    pthread_mutex_unlock(&blocking_worker->lock);

    pthread_join(blocking_worker->thread, NULL);
    free(blocking_worker);
}
