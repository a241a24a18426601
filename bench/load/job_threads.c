#include "bench/load/job_threads.h"

#include <stdlib.h>

#include "base/error.h"
#include "bench/job/job_file.h"
#include "tools/lib/thread_group.h"

struct job_threads {
    struct phase_context *context;
    const struct thread_config *configs;
    struct thread_group group;
    struct worker *workers[];
};

static int run_worker(void *context, size_t index)
{
    struct job_threads *threads = context;

    int rc = worker_run(threads->workers[index]);
    if (rc < 0)
        atomic_store_explicit(&threads->context->must_stop, true, memory_order_relaxed);
    return rc;
}

static void free_threads(struct job_threads *threads)
{
    for (size_t i = 0; i < threads->context->thread_count; i++)
        worker_free(threads->workers[i]);
    free(threads);
}

int job_threads_start(struct phase_context *context, const struct thread_config *thread_configs,
                      struct thread_stats *stats, struct job_threads **threads)
{
    struct job_threads *made =
        calloc(1, sizeof *made + context->thread_count * sizeof(struct worker *));
    int rc = 0;

    if (!made)
        return fail_no_memory();

    made->context = context;
    made->configs = thread_configs;
    made->group = (struct thread_group){.name = "weir-job", .run = run_worker, .context = made};
    for (size_t i = 0; i < context->thread_count && rc == 0; i++)
        rc = worker_new(context, thread_configs[i], &stats[i], &made->workers[i]);
    if (rc == 0)
        rc = thread_group_start(&made->group, context->thread_count);
    if (rc < 0) {
        atomic_store_explicit(&context->must_stop, true, memory_order_relaxed);
        int worker_rc = thread_group_join(&made->group, NULL);
        free_threads(made);
        return worker_rc < 0 ? worker_rc : rc;
    }
    *threads = made;
    return 0;
}

bool job_threads_is_running(const struct job_threads *threads)
{
    return thread_group_is_running(&threads->group);
}

bool job_threads_is_ramping(const struct job_threads *threads)
{
    for (size_t i = 0; i < threads->context->thread_count; i++) {
        if (worker_is_ramping(threads->workers[i]))
            return true;
    }
    return false;
}

void job_threads_add_counts(const struct job_threads *threads, struct totals *totals)
{
    for (size_t i = 0; i < threads->context->thread_count; i++) {
        const struct live_counts *live = worker_counts(threads->workers[i]);

        totals->of[TOTAL_OPERATIONS] +=
            atomic_load_explicit(&live->operations, memory_order_relaxed);
        totals->of[TOTAL_GETS] += atomic_load_explicit(&live->gets, memory_order_relaxed);
        totals->of[TOTAL_HITS] += atomic_load_explicit(&live->hits, memory_order_relaxed);
        totals->of[TOTAL_SET_BYTES] += atomic_load_explicit(&live->set_bytes, memory_order_relaxed);
    }
}

int job_threads_finish(struct job_threads *threads)
{
    size_t first_failed = threads->context->thread_count;

    int rc = thread_group_join(&threads->group, &first_failed);
    if (rc < 0)
        rc = job_file_locate_error(threads->configs[first_failed].job, rc);
    for (size_t i = 0; i < first_failed; i++) {
        if (worker_trace(threads->workers[i]))
            trace_print_notes(worker_trace(threads->workers[i]));
    }
    free_threads(threads);
    return rc;
}
