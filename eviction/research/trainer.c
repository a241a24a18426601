#include "eviction/research/trainer.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/thread.h"
#include "eviction/research/xgboost.h"

struct examples {
    struct features features[TRAINER_EXAMPLES];
    float labels[TRAINER_EXAMPLES];
    size_t count; /* the total ever added; the arrays are a ring */
};

struct trainer {
    struct examples latest; /* used only by the caller */
    bool has_thread;
    pthread_t thread;
    sem_t wakeups; /* posted once for each job, and once without a job to stop */

    /* While this is set, the thread owns the fields below. Otherwise the caller does; seq_cst. */
    atomic_bool is_busy;
    struct xgboost *xgboost;
    struct examples training_set; /* empty unless a refit was requested */
    struct features *inputs;
    float *predictions;
    size_t input_count;
    bool has_predictions;
};

size_t trainer_bytes(size_t max_inputs)
{
    return sizeof(struct trainer) + max_inputs * (sizeof(struct features) + sizeof(float));
}

static void work(struct trainer *trainer)
{
    struct examples *training_set = &trainer->training_set;

    if (training_set->count)
        (void)xgboost_fit(trainer->xgboost, training_set->features->values, training_set->labels,
                          MIN(training_set->count, TRAINER_EXAMPLES));
    training_set->count = 0;
    trainer->has_predictions = xgboost_predict(trainer->xgboost, trainer->inputs->values,
                                               trainer->input_count, trainer->predictions);
    trainer->is_busy = false;
}

static void *run(void *argument)
{
    struct trainer *trainer = argument;

    for (;;) {
        if (sem_wait(&trainer->wakeups) != 0)
            continue;
        if (!trainer->is_busy)
            return NULL;
        work(trainer);
    }
}

static int start(struct trainer *trainer, size_t max_inputs, bool is_inline)
{
    trainer->inputs = calloc(max_inputs, sizeof *trainer->inputs);
    trainer->predictions = calloc(max_inputs, sizeof *trainer->predictions);
    if (!trainer->inputs || !trainer->predictions)
        return fail_no_memory();

    int rc = xgboost_new(TRAINER_FEATURES, &trainer->xgboost);
    if (rc < 0 || is_inline)
        return rc;

    rc = thread_start(&trainer->thread, "weir-trainer", run, trainer);
    trainer->has_thread = rc == 0;
    return rc;
}

int trainer_new(size_t max_inputs, bool is_inline, struct trainer **trainer)
{
    *trainer = calloc(1, sizeof **trainer);
    if (!*trainer)
        return fail_no_memory();

    (void)sem_init(&(*trainer)->wakeups, 0, 0); /* cannot fail with these arguments */
    int rc = start(*trainer, max_inputs, is_inline);
    if (rc < 0) {
        trainer_free(*trainer);
        *trainer = NULL;
    }
    return rc;
}

void trainer_free(struct trainer *trainer)
{
    if (!trainer)
        return;

    if (trainer->has_thread) {
        sem_post(&trainer->wakeups);
        pthread_join(trainer->thread, NULL);
    }
    sem_destroy(&trainer->wakeups);
    xgboost_free(trainer->xgboost);
    free(trainer->inputs);
    free(trainer->predictions);
    free(trainer);
}

void trainer_add_example(struct trainer *trainer, const struct features *features, float label)
{
    size_t at = trainer->latest.count++ % TRAINER_EXAMPLES;

    trainer->latest.features[at] = *features;
    trainer->latest.labels[at] = label;
}

struct features *trainer_inputs(struct trainer *trainer)
{
    return trainer->is_busy ? NULL : trainer->inputs;
}

void trainer_submit(struct trainer *trainer, size_t count, bool refit)
{
    if (refit)
        trainer->training_set = trainer->latest;
    trainer->input_count = count;
    trainer->is_busy = true;

    if (trainer->has_thread)
        sem_post(&trainer->wakeups);
    else
        work(trainer);
}

const float *trainer_take_predictions(struct trainer *trainer)
{
    if (trainer->is_busy || !trainer->has_predictions)
        return NULL;

    trainer->has_predictions = false;
    return trainer->predictions;
}
