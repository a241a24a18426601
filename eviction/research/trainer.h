/* The trainer: fits a model to the latest examples and makes predictions with it, both on a thread
 * of its own, so that its caller never waits. One caller at a time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { TRAINER_FEATURES = 8, TRAINER_EXAMPLES = 2048 };

struct features {
    float values[TRAINER_FEATURES];
};

struct trainer;

/* XGBoost's own memory is not included. */
size_t trainer_bytes(size_t max_inputs);

/* With `is_inline` there is no thread, and trainer_submit does the work: a simulation repeats. */
int trainer_new(size_t max_inputs, bool is_inline, struct trainer **trainer);
void trainer_free(struct trainer *trainer);

/* It keeps the last TRAINER_EXAMPLES. */
void trainer_add_example(struct trainer *trainer, const struct features *features, float label);

/* Returns where to put the next questions, or NULL while it is busy with the last ones. */
struct features *trainer_inputs(struct trainer *trainer);

/* Has the first `count` questions answered; with `refit`, by a new model of today's examples. */
void trainer_submit(struct trainer *trainer, size_t count, bool refit);

/* Returns the answers, once. NULL before they are ready, and if there was no model to give them. */
const float *trainer_take_predictions(struct trainer *trainer);
