#include "engine/api/queue_worker.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "base/thread.h"

STAILQ_HEAD(errand_list, errand);

struct errands {
    weir *cache;
    pthread_t thread;
    int notifier;

    pthread_mutex_t lock; /* guards the rest, and the doorbell's state */
    pthread_cond_t changed;
    struct errand_list waiting;
    struct errand_list finished;
    bool stopping;
};

static void run(weir *cache, struct errand *errand)
{
    if (errand->kind == ERRAND_APPEND)
        errand->result = weir_writer_append(errand->writer, errand->data, errand->size);
    else
        errand->result =
            errand->kind == ERRAND_COMMIT ? weir_writer_commit(errand->writer) : weir_sync(cache);
    errand->message = errand->result < 0 ? strdup(error_message()) : NULL;
}

static void *run_errands(void *argument)
{
    struct errands *errands = argument;

    pthread_mutex_lock(&errands->lock);
    while (!errands->stopping) {
        struct errand *errand = STAILQ_FIRST(&errands->waiting);
        if (!errand) {
            pthread_cond_wait(&errands->changed, &errands->lock);
            continue;
        }

        STAILQ_REMOVE_HEAD(&errands->waiting, link);
        pthread_mutex_unlock(&errands->lock);
        run(errands->cache, errand);
        pthread_mutex_lock(&errands->lock);

        STAILQ_INSERT_TAIL(&errands->finished, errand, link);
        notifier_signal(errands->notifier);
    }
    pthread_mutex_unlock(&errands->lock);
    return NULL;
}

int errands_new(weir *cache, struct errands **result)
{
    struct errands *errands = calloc(1, sizeof *errands);
    if (!errands)
        return fail_no_memory();

    errands->cache = cache;
    STAILQ_INIT(&errands->waiting);
    STAILQ_INIT(&errands->finished);
    errands->notifier = notifier_new();
    pthread_mutex_init(&errands->lock, NULL);
    pthread_cond_init(&errands->changed, NULL);

    int rc = errands->notifier < 0
                 ? errands->notifier
                 : thread_start(&errands->thread, "weir-errands", run_errands, errands);
    if (rc < 0) {
        if (errands->notifier >= 0)
            close(errands->notifier);
        free(errands);
        return rc;
    }

    *result = errands;
    return 0;
}

void errands_free(struct errands *errands)
{
    if (!errands)
        return;

    pthread_mutex_lock(&errands->lock);
    errands->stopping = true;
    pthread_cond_signal(&errands->changed);
    pthread_mutex_unlock(&errands->lock);

    pthread_join(errands->thread, NULL);
    close(errands->notifier);
    free(errands);
}

int errands_fd(const struct errands *errands)
{
    return errands->notifier;
}

void errands_add(struct errands *errands, struct errand *errand)
{
    pthread_mutex_lock(&errands->lock);
    STAILQ_INSERT_TAIL(&errands->waiting, errand, link);
    pthread_cond_signal(&errands->changed);
    pthread_mutex_unlock(&errands->lock);
}

struct errand *errands_take_finished(struct errands *errands)
{
    pthread_mutex_lock(&errands->lock);
    struct errand *finished = STAILQ_FIRST(&errands->finished);
    if (finished)
        notifier_clear(errands->notifier);
    STAILQ_INIT(&errands->finished);
    pthread_mutex_unlock(&errands->lock);
    return finished;
}
