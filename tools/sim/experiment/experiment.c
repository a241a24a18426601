#include "tools/sim/experiment/experiment.h"

#include <sched.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/vector.h"
#include "tools/lib/report/terminal.h"
#include "tools/lib/thread_group.h"
#include "tools/sim/experiment/prepass.h"
#include "tools/sim/experiment/trace_source.h"

/* A short block stays in the CPU cache between reading and use. A long one is better where
 * simulated caches take turns in the CPU cache, or threads wait for each other. */
enum { SHORT_BLOCK = 2048, LONG_BLOCK = 128 * 1024 };

#define BLOCKS_BYTES (2 * LONG_BLOCK * sizeof(struct sim_request))

struct progress {
    struct experiment *experiment;
    struct trace_source *source;
    struct sim_prepass prepass;
    struct sim_request *blocks; /* two: one is read while the other is simulated */
    uint64_t rows_read;
    struct sim *caches[SIM_PLAN_MAX_CACHES];
};

static unsigned count_processors(void)
{
    cpu_set_t allowed;

    if (sched_getaffinity(0, sizeof allowed, &allowed) < 0)
        return EXPERIMENT_MAX_THREADS; /* there are more than the set can hold */
    return (unsigned)MIN(CPU_COUNT(&allowed), EXPERIMENT_MAX_THREADS);
}

static int run_prepass(struct progress *progress)
{
    struct experiment *experiment = progress->experiment;
    struct sim_prepass *prepass = &progress->prepass;

    for (ssize_t count;
         (count = trace_source_read(progress->source, progress->blocks, SHORT_BLOCK));) {
        int rc = count < 0 ? (int)count : sim_prepass_add(prepass, progress->blocks, (size_t)count);
        if (rc < 0)
            return rc;
        if (experiment->should_stop())
            return fail(-EINTR, "interrupted");
    }

    sim_prepass_finish(prepass);
    experiment->footprint_objects = prepass->objects;
    experiment->footprint_bytes = prepass->bytes;
    experiment->largest_bytes = prepass->largest_bytes;
    experiment->plan.cluster.trace_rows = prepass->rows;
    experiment->plan.cluster.trace_keys = prepass->objects;
    sim_plan_resolve(&experiment->plan,
                     experiment->plan.unit == SIM_BYTES ? prepass->bytes : prepass->objects);
    return trace_source_rewind(progress->source);
}

static int make_caches(struct progress *progress)
{
    const struct sim_plan *plan = &progress->experiment->plan;

    for (size_t at = 0; at < experiment_cache_count(progress->experiment); at++) {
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
    ssize_t count = trace_source_read(progress->source, block, capacity);

    for (ssize_t i = 0; progress->prepass.wants_future && i < count; i++)
        block[i].reuse_after = progress->prepass.reuse_after[progress->rows_read++];
    return count;
}

/* One block of requests, on its way through all the caches. */
struct batch {
    struct sim *const *caches;
    size_t cache_count;
    const struct sim_request *requests;
    size_t request_count;
    atomic_size_t
        next_cache; /* only hands out work: starting and joining threads orders the rest */
};

/* Each thread takes the next cache that is left, so results never depend on how many there are. */
static int run_batch(void *context, size_t thread_index)
{
    struct batch *batch = context;
    int rc = 0;

    (void)thread_index;
    for (size_t at; rc == 0 && (at = atomic_fetch_add(&batch->next_cache, 1)) < batch->cache_count;)
        rc = sim_run(batch->caches[at], batch->requests, batch->request_count);
    return rc;
}

static int simulate(struct progress *progress)
{
    struct experiment *experiment = progress->experiment;
    struct batch batch = {.caches = progress->caches,
                          .cache_count = experiment_cache_count(experiment)};
    struct thread_group helpers = {.name = "weir-sim", .run = run_batch, .context = &batch};
    size_t threads = experiment->threads ? experiment->threads : count_processors();
    size_t capacity = threads == 1 && batch.cache_count == 1 ? SHORT_BLOCK : LONG_BLOCK;

    ssize_t count = read_block(progress, progress->blocks, capacity);
    for (size_t turn = 0; count > 0 && !experiment->stopped_early; turn ^= 1) {
        batch.requests = progress->blocks + turn * capacity;
        batch.request_count = (size_t)count;
        batch.next_cache = 0;

        /* A block is milliseconds of work, beside which a new thread costs little. If one cannot be
         * started, the others do its work. */
        (void)thread_group_start(&helpers, MIN(threads - 1, batch.cache_count));
        count = read_block(progress, progress->blocks + (turn ^ 1) * capacity, capacity);

        /* The work below may leave its own message on this thread. */
        char read_error[ERROR_MESSAGE_BYTES];
        if (count < 0)
            snprintf(read_error, sizeof read_error, "%s", error_message());

        int own_rc = run_batch(&batch, 0);
        int rc = thread_group_join(&helpers, NULL);
        if (rc < 0 || own_rc < 0)
            return rc < 0 ? rc : own_rc;

        /* Ctrl-C also interrupts a read, or ends the writer of a pipe in the middle of a row. */
        experiment->stopped_early = experiment->should_stop();
        if (count < 0)
            return experiment->stopped_early ? 0 : fail((int)count, "%s", read_error);
    }
    return (int)MIN(count, 0);
}

static int run_passes(struct progress *progress)
{
    struct experiment *experiment = progress->experiment;
    bool needs_prepass =
        progress->prepass.wants_future || sim_plan_needs_footprint(&experiment->plan);

    int rc = trace_source_open(experiment->paths, experiment->path_count,
                               &experiment->trace_settings, needs_prepass, &progress->source);
    if (rc == 0 && needs_prepass)
        rc = run_prepass(progress);
    if (rc == 0)
        rc = make_caches(progress);
    if (rc == 0)
        rc = simulate(progress);
    if (rc < 0)
        return rc;

    snprintf(experiment->trace_name, sizeof experiment->trace_name, "%s",
             trace_source_name(progress->source));
    experiment->traits = trace_source_traits(progress->source);
    experiment->has_ttls = trace_source_saw_ttls(progress->source);
    for (size_t at = 0; at < experiment_cache_count(experiment); at++)
        experiment->counts[at] = *sim_counts(progress->caches[at]);
    return 0;
}

int experiment_run(struct experiment *experiment)
{
    uint64_t start_ns = monotonic_ns();
    struct progress progress = {
        .experiment = experiment,
        .prepass = {.wants_future = sim_plan_needs_future(&experiment->plan)},
        .blocks = vector_new(BLOCKS_BYTES),
    };

    int rc = progress.blocks ? run_passes(&progress) : fail_no_memory();
    terminal_clear_status();
    experiment->elapsed_seconds = (double)(monotonic_ns() - start_ns) / 1e9;

    for (size_t at = 0; at < experiment_cache_count(experiment); at++)
        sim_free(progress.caches[at]);
    sim_prepass_free(&progress.prepass);
    trace_source_close(progress.source);
    vector_free(progress.blocks, BLOCKS_BYTES);
    return rc;
}
