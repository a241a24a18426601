/* Fits a model to the latest examples, and makes predictions with it. Both run on a separate
 * thread, so that the caller never waits. One caller at a time. */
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

/* With `is_inline`, trainer_submit does the work itself, so that simulations are repeatable. */
int trainer_new(size_t max_inputs, bool is_inline, struct trainer **trainer);
void trainer_free(struct trainer *trainer);

/* Only the last TRAINER_EXAMPLES are kept. */
void trainer_add_example(struct trainer *trainer, const struct features *features, float label);

/* Returns the array to fill with the next inputs, or NULL while the previous job is running. */
struct features *trainer_inputs(struct trainer *trainer);

/* Starts predictions for the first `count` inputs. With `refit`, a new model is fitted first. */
void trainer_submit(struct trainer *trainer, size_t count, bool refit);

/* Returns a job's predictions once. Returns NULL until they are ready, or if there is no model. */
const float *trainer_take_predictions(struct trainer *trainer);
