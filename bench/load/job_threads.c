#include "bench/load/job_threads.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "bench/job/job_file.h"

struct member {
    struct job_threads *threads;
    const struct job *job;
    struct worker *worker;
    pthread_t thread;
    int result;
    char message[ERROR_MESSAGE_BYTES];
};

struct job_threads {
    struct phase_context *context;
    size_t started;
    atomic_size_t finished; /* seq_cst: once all have, their counts are final */
    struct member members[];
};

static void *run_member(void *argument)
{
    struct member *member = argument;

    member->result = worker_run(member->worker);
    if (member->result < 0) {
        (void)snprintf(member->message, sizeof member->message, "%s", error_message());
        atomic_store_explicit(&member->threads->context->must_stop, true, memory_order_relaxed);
    }
    atomic_fetch_add(&member->threads->finished, 1);
    return NULL;
}

static int start_threads(struct job_threads *threads)
{
    for (; threads->started < threads->context->thread_count; threads->started++) {
        struct member *member = &threads->members[threads->started];

        int error = pthread_create(&member->thread, NULL, run_member, member);
        if (error)
            return fail_system(-error, "cannot start thread %zu", threads->started + 1);
    }
    return 0;
}

static void join_threads(struct job_threads *threads)
{
    for (size_t i = 0; i < threads->started; i++)
        pthread_join(threads->members[i].thread, NULL);
}

static void free_threads(struct job_threads *threads)
{
    for (size_t i = 0; i < threads->context->thread_count; i++)
        worker_free(threads->members[i].worker);
    free(threads);
}

int job_threads_start(struct phase_context *context, const struct thread_config *thread_configs,
                      struct thread_stats *stats, struct job_threads **threads)
{
    struct job_threads *made =
        calloc(1, sizeof *made + context->thread_count * sizeof *made->members);
    int rc = 0;

    if (!made)
        return fail_no_memory();

    made->context = context;
    for (size_t i = 0; i < context->thread_count && rc == 0; i++) {
        made->members[i].threads = made;
        made->members[i].job = thread_configs[i].job;
        rc = worker_new(context, thread_configs[i], &stats[i], &made->members[i].worker);
    }
    if (rc == 0)
        rc = start_threads(made);
    if (rc < 0) {
        atomic_store_explicit(&context->must_stop, true, memory_order_relaxed);
        join_threads(made);
        free_threads(made);
        return rc;
    }
    *threads = made;
    return 0;
}

bool job_threads_is_running(const struct job_threads *threads)
{
    return atomic_load(&threads->finished) < threads->started;
}

bool job_threads_is_ramping(const struct job_threads *threads)
{
    for (size_t i = 0; i < threads->started; i++) {
        if (worker_is_ramping(threads->members[i].worker))
            return true;
    }
    return false;
}

void job_threads_add_counts(const struct job_threads *threads, struct totals *totals)
{
    for (size_t i = 0; i < threads->started; i++) {
        const struct live_counts *live = worker_counts(threads->members[i].worker);

        totals->of[TOTAL_OPERATIONS] +=
            atomic_load_explicit(&live->operations, memory_order_relaxed);
        totals->of[TOTAL_GETS] += atomic_load_explicit(&live->gets, memory_order_relaxed);
        totals->of[TOTAL_HITS] += atomic_load_explicit(&live->hits, memory_order_relaxed);
        totals->of[TOTAL_SET_BYTES] += atomic_load_explicit(&live->set_bytes, memory_order_relaxed);
    }
}

int job_threads_finish(struct job_threads *threads)
{
    int rc = 0;

    join_threads(threads);
    for (size_t i = 0; i < threads->started && rc == 0; i++) {
        const struct member *member = &threads->members[i];

        if (member->result < 0)
            rc = job_file_locate_error(member->job, fail(member->result, "%s", member->message));
        else if (worker_trace(member->worker))
            trace_print_notes(worker_trace(member->worker));
    }
    free_threads(threads);
    return rc;
}
