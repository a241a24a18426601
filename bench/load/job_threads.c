#include "bench/load/job_threads.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/hash.h"
#include "bench/job/job_file.h"
#include "bench/load/steadystate_watch.h"
#include "tools/lib/thread_group.h"

#define START_POLL_NS (5 * NS_PER_MS)

struct job_thread {
    struct flow flow;    /* used by all threads with its flow_id, if this is the first of them */
    atomic_bool is_done; /* release and acquire: a job that waits for it sees all that it did */
};

struct job_threads {
    struct phase_context *context;
    const struct thread_config *configs;
    struct thread_stats *stats;
    struct thread_group group;
    struct steadystate_watch *watch;
    atomic_bool has_exited_all; /* relaxed: read after the threads have finished */
    struct job_thread *each;
    struct worker *workers[];
};

static bool is_job_running(const struct job_threads *threads, const struct job *job)
{
    for (size_t i = 0; job && i < threads->context->thread_count; i++) {
        if (threads->configs[i].job == job &&
            !atomic_load_explicit(&threads->each[i].is_done, memory_order_acquire))
            return true;
    }
    return false;
}

/* Waits out the thread's startdelay, and for the job that it names in wait_for. */
static void wait_to_start(const struct job_threads *threads, size_t index)
{
    const struct thread_config *config = &threads->configs[index];
    const struct job_range *delay = &config->job->start_delay_ns;
    uint64_t bits = hash_mix(hash_mix(config->seed + 1) + config->thread);
    uint64_t now_ns = monotonic_ns();
    uint64_t due_ns = now_ns + delay->low + hash_reduce(bits, delay->high - delay->low + 1);

    while ((now_ns < due_ns || is_job_running(threads, config->job->awaited)) &&
           !worker_is_stopped(threads->workers[index])) {
        struct timespec pause = timespec_from_ns(
            now_ns < due_ns ? MIN(due_ns - now_ns, 10 * START_POLL_NS) : START_POLL_NS);

        nanosleep(&pause, NULL);
        now_ns = monotonic_ns();
    }
}

/* NULL if the job is in no flow. */
static struct flow *flow_of(struct job_threads *threads, const struct job *job)
{
    size_t first = 0;

    while (threads->configs[first].job->flow_id != job->flow_id)
        first++;
    return job->flow_weight ? &threads->each[first].flow : NULL;
}

static void exit_others(struct job_threads *threads, const struct job *job)
{
    for (size_t i = 0; i < threads->context->thread_count; i++) {
        if (job->exit_scope != EXIT_GROUP || threads->configs[i].job->group == job->group)
            worker_stop(threads->workers[i]);
    }
    if (job->exit_scope == EXIT_ALL)
        atomic_store_explicit(&threads->has_exited_all, true, memory_order_relaxed);
}

static int run_worker(void *context, size_t index)
{
    struct job_threads *threads = context;
    const struct job *job = threads->configs[index].job;

    wait_to_start(threads, index);
    int rc = worker_run(threads->workers[index], flow_of(threads, job));
    if (rc < 0)
        atomic_store_explicit(&threads->context->must_stop, true, memory_order_relaxed);
    if (job->exits_all)
        exit_others(threads, job);
    worker_stop(threads->workers[index]);
    atomic_store_explicit(&threads->each[index].is_done, true, memory_order_release);
    return rc;
}

static void free_threads(struct job_threads *threads)
{
    for (size_t i = 0; i < threads->context->thread_count; i++)
        worker_free(threads->workers[i]);
    steadystate_watch_free(threads->watch);
    free(threads->each);
    free(threads);
}

int job_threads_start(struct phase_context *context, const struct thread_config *thread_configs,
                      struct thread_stats *stats, struct job_threads **threads)
{
    size_t count = context->thread_count;
    struct job_threads *made = calloc(1, sizeof *made + count * sizeof(struct worker *));

    if (!made)
        return fail_no_memory();

    made->context = context;
    made->configs = thread_configs;
    made->stats = stats;
    made->group = (struct thread_group){.name = "weir-job", .run = run_worker, .context = made};
    made->each = calloc(count, sizeof *made->each);

    int rc = made->each ? 0 : fail_no_memory();
    for (size_t i = 0; i < count && rc == 0; i++)
        rc = worker_new(context, thread_configs[i], &stats[i], &made->workers[i]);
    if (rc == 0)
        rc = steadystate_watch_new(thread_configs, made->workers, count, &made->watch);
    if (rc == 0)
        rc = thread_group_start(&made->group, count);
    if (rc < 0) {
        atomic_store_explicit(&context->must_stop, true, memory_order_relaxed);
        int worker_rc = thread_group_join(&made->group, NULL);
        free_threads(made);
        return worker_rc < 0 ? worker_rc : rc;
    }
    *threads = made;
    return 0;
}

void job_threads_poll(struct job_threads *threads)
{
    steadystate_watch_poll(threads->watch, monotonic_ns());
}

bool job_threads_has_exited_all(const struct job_threads *threads)
{
    return atomic_load_explicit(&threads->has_exited_all, memory_order_relaxed);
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
        rc = job_locate_error(threads->configs[first_failed].job, rc);
    steadystate_watch_report(threads->watch, threads->stats);
    for (size_t i = 0; i < first_failed; i++) {
        if (worker_trace(threads->workers[i]))
            trace_print_notes(worker_trace(threads->workers[i]));
    }
    free_threads(threads);
    return rc;
}
