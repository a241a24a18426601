#include "tools/sim/experiment/prepass.h"

#include "base/bytes.h"
#include "base/error.h"
#include "tools/sim/vector.h"

enum { LOOKAHEAD = 16 };

static int reserve_rows(struct sim_survey *survey, size_t rows)
{
    if (rows <= survey->reuse_capacity)
        return 0;

    size_t capacity = 2 * power_of_two_below(rows);
    uint32_t *grown = space_grow(survey->reuse_after, survey->reuse_capacity * sizeof *grown,
                                 capacity * sizeof *grown);
    if (!grown)
        return fail_no_memory();

    survey->reuse_after = grown;
    survey->reuse_capacity = capacity;
    return 0;
}

static int add_row(struct sim_survey *survey, const struct sim_request *request)
{
    uint64_t last_row = key_map_get_id(&survey->last_rows, request->key);
    uint64_t row = ++survey->rows;

    if (survey->wants_future) {
        survey->reuse_after[row - 1] = SIM_NEVER_AGAIN;
        if (last_row && request->operation == TRACE_GET)
            survey->reuse_after[last_row - 1] = (uint32_t)MIN(row - last_row, SIM_NEVER_AGAIN);
    }

    if (last_row ? !survey->wants_future : request->operation == TRACE_DELETE)
        return 0;
    if (!last_row) {
        survey->objects++;
        survey->bytes += sim_weight(SIM_BYTES, request->bytes);
    }
    return key_map_put_id(&survey->last_rows, request->key, row);
}

int sim_survey_add(struct sim_survey *survey, const struct sim_request *requests, size_t count)
{
    int rc = survey->wants_future ? reserve_rows(survey, survey->rows + count) : 0;

    for (size_t i = 0; rc == 0 && i < count; i++) {
        if (i + LOOKAHEAD < count)
            key_map_prefetch(&survey->last_rows, requests[i + LOOKAHEAD].key);
        rc = add_row(survey, &requests[i]);
    }
    return rc;
}

void sim_survey_finish(struct sim_survey *survey)
{
    key_map_free(&survey->last_rows);
    survey->last_rows = (struct key_map){0};
}

void sim_survey_free(struct sim_survey *survey)
{
    sim_survey_finish(survey);
    space_free(survey->reuse_after, survey->reuse_capacity * sizeof *survey->reuse_after);
}
