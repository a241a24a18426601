#include "edge/net/blocking_worker.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/thread.h"

struct clerk {
    struct loop *loop;
    pthread_t thread;
    size_t unfinished; /* the loop's */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    STAILQ_HEAD(, chore) waiting;
    bool is_stopping;
};

/* Returns NULL when it is time to stop. */
static struct chore *wait_for_chore(struct clerk *clerk)
{
    pthread_mutex_lock(&clerk->lock);
    while (STAILQ_EMPTY(&clerk->waiting) && !clerk->is_stopping)
        pthread_cond_wait(&clerk->changed, &clerk->lock);

    struct chore *chore = STAILQ_FIRST(&clerk->waiting);
    if (chore)
        STAILQ_REMOVE_HEAD(&clerk->waiting, entry);
    pthread_mutex_unlock(&clerk->lock);
    return chore;
}

static void *do_chores(void *argument)
{
    struct clerk *clerk = argument;

    for (struct chore *chore; (chore = wait_for_chore(clerk));) {
        chore->work(chore);
        loop_post(clerk->loop, &chore->task);
    }
    return NULL;
}

static void report_chore(struct task *task)
{
    struct chore *chore = CONTAINER_OF(task, struct chore, task);

    chore->clerk->unfinished--;
    chore->done(chore);
}

void clerk_add(struct clerk *clerk, struct chore *chore)
{
    chore->clerk = clerk;
    chore->task = (struct task){.run = report_chore};
    clerk->unfinished++;

    pthread_mutex_lock(&clerk->lock);
    STAILQ_INSERT_TAIL(&clerk->waiting, chore, entry);
    pthread_mutex_unlock(&clerk->lock);
    pthread_cond_signal(&clerk->changed);
}

bool clerk_is_idle(const struct clerk *clerk)
{
    return !clerk->unfinished;
}

int clerk_new(struct loop *loop, const char *thread_name, struct clerk **clerk)
{
    struct clerk *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->loop = loop;
    pthread_mutex_init(&made->lock, NULL);
    pthread_cond_init(&made->changed, NULL);
    STAILQ_INIT(&made->waiting);

    int rc = thread_start(&made->thread, thread_name, do_chores, made);
    if (rc < 0)
        free(made);
    else
        *clerk = made;
    return rc;
}

void clerk_free(struct clerk *clerk)
{
    if (!clerk)
        return;

    pthread_mutex_lock(&clerk->lock);
    clerk->is_stopping = true;
    pthread_cond_signal(&clerk->changed);
    pthread_mutex_unlock(&clerk->lock);

    pthread_join(clerk->thread, NULL);
    free(clerk);
}
