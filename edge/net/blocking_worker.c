#include "edge/net/blocking_worker.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"

struct blocking_worker {
    struct loop *loop;
    struct job_thread *thread;
    struct task collection;
};

static void collect(struct task *task)
{
    job_thread_collect(CONTAINER_OF(task, struct blocking_worker, collection)->thread);
}

static void post_collection(void *context)
{
    struct blocking_worker *worker = context;

    loop_post(worker->loop, &worker->collection);
}

int blocking_worker_new(struct loop *loop, const char *thread_name, struct blocking_worker **worker)
{
    struct blocking_worker *made = malloc(sizeof *made);
    if (!made)
        return fail_no_memory();

    *made = (struct blocking_worker){.loop = loop, .collection.run = collect};
    int rc = job_thread_new(thread_name, post_collection, made, &made->thread);
    if (rc < 0)
        free(made);
    else
        *worker = made;
    return rc;
}

void blocking_worker_free(struct blocking_worker *worker)
{
    if (worker)
        job_thread_free(worker->thread);
    free(worker);
}

void blocking_worker_add(struct blocking_worker *worker, struct blocking_job *job)
{
    job_thread_add(worker->thread, job);
}

bool blocking_worker_is_idle(const struct blocking_worker *worker)
{
    return job_thread_is_idle(worker->thread);
}
