/* Regression by XGBoost's boosted trees. The library is loaded at run time, so that it is no
 * dependency of libweir. One thread at a time, and XGBoost starts none of its own. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct xgboost;

/* Fails with -ENOENT, and says what to install, if the library is absent or unfit. */
int xgboost_new(size_t features, struct xgboost **xgboost);
void xgboost_free(struct xgboost *xgboost);

/* Fits a new model to `count` rows of features. If that fails, the previous model stays. */
bool xgboost_fit(struct xgboost *xgboost, const float *rows, const float *labels, size_t count);

/* Returns false if there is no model, or if it fails. */
bool xgboost_predict(struct xgboost *xgboost, const float *rows, size_t count, float *labels);
