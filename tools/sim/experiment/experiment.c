#include "tools/sim/experiment/experiment.h"

#include <sched.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "tools/lib/report/terminal.h"
#include "tools/sim/experiment/batch_runner.h"
#include "tools/sim/experiment/prepass.h"
#include "tools/sim/experiment/trace_source.h"
#include "tools/sim/vector.h"

/* A short block stays in the processor's cache between reading and use. A long one is better where
 * simulated caches take turns in the processor's cache, or threads wait for each other. */
enum { SHORT_BLOCK = 2048, LONG_BLOCK = 128 * 1024 };

#define BLOCKS_BYTES (2 * LONG_BLOCK * sizeof(struct sim_request))

struct progress {
    struct study *study;
    struct sim_feed *feed;
    struct sim_survey survey;
    struct sim_request *blocks; /* two: one is read while the other is simulated */
    uint64_t rows_read;
    struct sim *caches[SIM_PLAN_MOST_CACHES];
};

static unsigned count_processors(void)
{
    cpu_set_t allowed;

    if (sched_getaffinity(0, sizeof allowed, &allowed) < 0)
        return SIM_CREW_MOST_THREADS; /* there are more than the set can hold */
    return (unsigned)MIN(CPU_COUNT(&allowed), SIM_CREW_MOST_THREADS);
}

static int survey_trace(struct progress *progress)
{
    struct study *study = progress->study;
    struct sim_survey *survey = &progress->survey;

    for (ssize_t count; (count = sim_feed_read(progress->feed, progress->blocks, SHORT_BLOCK));) {
        int rc = count < 0 ? (int)count : sim_survey_add(survey, progress->blocks, (size_t)count);
        if (rc < 0)
            return rc;
        if (study->should_stop())
            return fail(-EINTR, "interrupted");
    }

    sim_survey_finish(survey);
    study->footprint_objects = survey->objects;
    study->footprint_bytes = survey->bytes;
    sim_plan_resolve(&study->plan, study->plan.unit == SIM_BYTES ? survey->bytes : survey->objects);
    return sim_feed_rewind(progress->feed);
}

static int make_caches(struct progress *progress)
{
    const struct sim_plan *plan = &progress->study->plan;

    for (size_t at = 0; at < study_cache_count(progress->study); at++) {
        struct sim_setup setup = sim_plan_setup(plan, &plan->variants[at / plan->size_count],
                                                plan->sizes[at % plan->size_count].capacity);

        int rc = sim_new(&setup, &progress->caches[at]);
        if (rc < 0)
            return fail(rc, "policy %s: %s", setup.policy, error_message());
    }
    return 0;
}

static ssize_t read_block(struct progress *progress, struct sim_request *block, size_t capacity)
{
    ssize_t count = sim_feed_read(progress->feed, block, capacity);

    for (ssize_t i = 0; progress->survey.wants_future && i < count; i++)
        block[i].reuse_after = progress->survey.reuse_after[progress->rows_read++];
    return count;
}

static int simulate(struct progress *progress)
{
    struct study *study = progress->study;
    struct sim_crew crew = {
        .caches = progress->caches,
        .cache_count = study_cache_count(study),
        .threads = study->threads ? study->threads : count_processors(),
    };
    size_t capacity = crew.threads == 1 && crew.cache_count == 1 ? SHORT_BLOCK : LONG_BLOCK;

    ssize_t count = read_block(progress, progress->blocks, capacity);
    for (size_t turn = 0; count > 0 && !study->stopped_early; turn ^= 1) {
        sim_crew_start(&crew, progress->blocks + turn * capacity, (size_t)count);
        count = read_block(progress, progress->blocks + (turn ^ 1) * capacity, capacity);

        /* The work below may leave its own message on this thread. */
        char read_error[ERROR_MESSAGE_BYTES];
        if (count < 0)
            snprintf(read_error, sizeof read_error, "%s", error_message());

        int rc = sim_crew_finish(&crew);
        if (rc < 0)
            return rc;

        /* Ctrl-C also interrupts a read, or ends the writer of a pipe in the middle of a row. */
        study->stopped_early = study->should_stop();
        if (count < 0)
            return study->stopped_early ? 0 : fail((int)count, "%s", read_error);
    }
    return (int)MIN(count, 0);
}

static int run_passes(struct progress *progress)
{
    struct study *study = progress->study;
    bool is_surveyed = progress->survey.wants_future || sim_plan_needs_footprint(&study->plan);

    int rc = sim_feed_open(study->path, &study->trace_settings, is_surveyed, &progress->feed);
    if (rc == 0 && is_surveyed)
        rc = survey_trace(progress);
    if (rc == 0)
        rc = make_caches(progress);
    if (rc == 0)
        rc = simulate(progress);
    if (rc < 0)
        return rc;

    snprintf(study->trace_name, sizeof study->trace_name, "%s", sim_feed_name(progress->feed));
    study->traits = sim_feed_traits(progress->feed);
    study->has_ttls = sim_feed_saw_ttls(progress->feed);
    for (size_t at = 0; at < study_cache_count(study); at++)
        study->counts[at] = *sim_counts(progress->caches[at]);
    return 0;
}

int study_run(struct study *study)
{
    uint64_t start_ns = monotonic_ns();
    struct progress progress = {
        .study = study,
        .survey = {.wants_future = sim_plan_needs_future(&study->plan)},
        .blocks = space_new(BLOCKS_BYTES),
    };

    int rc = progress.blocks ? run_passes(&progress) : fail_no_memory();
    terminal_clear_status();
    study->elapsed_seconds = (double)(monotonic_ns() - start_ns) / 1e9;

    for (size_t at = 0; at < study_cache_count(study); at++)
        sim_free(progress.caches[at]);
    sim_survey_free(&progress.survey);
    sim_feed_close(progress.feed);
    space_free(progress.blocks, BLOCKS_BYTES);
    return rc;
}
