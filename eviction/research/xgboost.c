#include "eviction/research/xgboost.h"

#include <dlfcn.h>
#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"

enum { TREES = 10 }; /* as in XGBoost's own train() */

/* The calls of xgboost/c_api.h that are needed. Each returns 0 on success. */
struct calls {
    int (*configure)(const char *json);
    int (*new_matrix)(const float *rows, uint64_t count, uint64_t features, float missing,
                      void **matrix, int threads);
    int (*set_column)(void *matrix, const char *name, const float *values, uint64_t count);
    int (*free_matrix)(void *matrix);
    int (*new_model)(void *const *matrices, uint64_t count, void **model);
    int (*set_parameter)(void *model, const char *name, const char *value);
    int (*add_tree)(void *model, int round, void *matrix);
    int (*predict)(void *model, void *matrix, int options, unsigned tree_limit, int is_training,
                   uint64_t *count, const float **labels);
    int (*free_model)(void *model);
};

static const struct symbol {
    const char *name;
    size_t offset;
} symbols[] = {
    {"XGBSetGlobalConfig", offsetof(struct calls, configure)},
    {"XGDMatrixCreateFromMat_omp", offsetof(struct calls, new_matrix)},
    {"XGDMatrixSetFloatInfo", offsetof(struct calls, set_column)},
    {"XGDMatrixFree", offsetof(struct calls, free_matrix)},
    {"XGBoosterCreate", offsetof(struct calls, new_model)},
    {"XGBoosterSetParam", offsetof(struct calls, set_parameter)},
    {"XGBoosterUpdateOneIter", offsetof(struct calls, add_tree)},
    {"XGBoosterPredict", offsetof(struct calls, predict)},
    {"XGBoosterFree", offsetof(struct calls, free_model)},
};

struct xgboost {
    void *library;
    struct calls calls;
    size_t features;
    void *model; /* NULL until the first is fitted */
};

static int refuse(void)
{
    const char *cause = dlerror();

    return fail(-ENOENT,
                "eviction=learned needs the XGBoost library: %s (install it, on Debian as "
                "libxgboost0, or choose another eviction)",
                cause ? cause : "it cannot be loaded");
}

static int load(struct xgboost *xgboost)
{
    /* Never unmapped: it leaves destructors behind in each thread that has called it. */
    int flags = RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE;

    xgboost->library = dlopen("libxgboost.so.0", flags);
    if (!xgboost->library)
        xgboost->library = dlopen("libxgboost.so", flags);
    if (!xgboost->library)
        return refuse();

    for (size_t i = 0; i < COUNT_OF(symbols); i++) {
        void *address = dlsym(xgboost->library, symbols[i].name);

        if (!address)
            return refuse();
        memcpy((char *)&xgboost->calls + symbols[i].offset, &address, sizeof address);
    }
    return 0;
}

int xgboost_new(size_t features, struct xgboost **xgboost)
{
    *xgboost = calloc(1, sizeof **xgboost);
    if (!*xgboost)
        return fail_no_memory();

    (*xgboost)->features = features;
    int rc = load(*xgboost);
    if (rc < 0) {
        xgboost_free(*xgboost);
        *xgboost = NULL;
    }
    return rc;
}

static void free_model(struct xgboost *xgboost, void *model)
{
    if (model)
        (void)xgboost->calls.free_model(model);
}

void xgboost_free(struct xgboost *xgboost)
{
    if (!xgboost)
        return;

    free_model(xgboost, xgboost->model);
    if (xgboost->library)
        dlclose(xgboost->library);
    free(xgboost);
}

/* Returns NULL on failure. */
static void *new_matrix(struct xgboost *xgboost, const float *rows, size_t count)
{
    void *matrix = NULL;

    /* XGBoost would otherwise print warnings. The setting applies only to the calling thread. */
    if (xgboost->calls.configure("{\"verbosity\": 0}") != 0 ||
        xgboost->calls.new_matrix(rows, count, xgboost->features, NAN, &matrix, 1) != 0)
        return NULL;
    return matrix;
}

bool xgboost_fit(struct xgboost *xgboost, const float *rows, const float *labels, size_t count)
{
    const struct calls *calls = &xgboost->calls;
    void *matrix = new_matrix(xgboost, rows, count);
    void *model = NULL;
    if (!matrix)
        return false;

    bool is_fit = calls->set_column(matrix, "label", labels, count) == 0 &&
                  calls->new_model(&matrix, 1, &model) == 0 &&
                  calls->set_parameter(model, "nthread", "1") == 0;
    for (int round = 0; is_fit && round < TREES; round++)
        is_fit = calls->add_tree(model, round, matrix) == 0;
    (void)calls->free_matrix(matrix);

    free_model(xgboost, is_fit ? xgboost->model : model);
    if (is_fit)
        xgboost->model = model;
    return is_fit;
}

bool xgboost_predict(struct xgboost *xgboost, const float *rows, size_t count, float *labels)
{
    void *matrix = xgboost->model ? new_matrix(xgboost, rows, count) : NULL;
    const float *predicted = NULL;
    uint64_t predicted_count = 0;
    if (!matrix)
        return false;

    bool is_done = xgboost->calls.predict(xgboost->model, matrix, 0, 0, 0, &predicted_count,
                                          &predicted) == 0 &&
                   predicted_count == count;
    if (is_done)
        memcpy(labels, predicted, count * sizeof *labels);
    (void)xgboost->calls.free_matrix(matrix);
    return is_done;
}
