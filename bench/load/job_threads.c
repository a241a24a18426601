#include "bench/load/job_threads.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "bench/job/job_file.h"

struct member {
    struct crew *crew;
    const struct job *job;
    struct worker *worker;
    pthread_t thread;
    int result;
    char message[ERROR_MESSAGE_BYTES];
};

struct crew {
    struct stage *stage;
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
        atomic_store_explicit(&member->crew->stage->must_stop, true, memory_order_relaxed);
    }
    atomic_fetch_add(&member->crew->finished, 1);
    return NULL;
}

static int start_threads(struct crew *crew)
{
    for (; crew->started < crew->stage->thread_count; crew->started++) {
        struct member *member = &crew->members[crew->started];

        int error = pthread_create(&member->thread, NULL, run_member, member);
        if (error)
            return fail_system(-error, "cannot start thread %zu", crew->started + 1);
    }
    return 0;
}

static void join_threads(struct crew *crew)
{
    for (size_t i = 0; i < crew->started; i++)
        pthread_join(crew->members[i].thread, NULL);
}

static void free_crew(struct crew *crew)
{
    for (size_t i = 0; i < crew->stage->thread_count; i++)
        worker_free(crew->members[i].worker);
    free(crew);
}

int crew_start(struct stage *stage, const struct seat *seats, struct measures *measures,
               struct crew **crew)
{
    struct crew *made = calloc(1, sizeof *made + stage->thread_count * sizeof *made->members);
    int rc = 0;

    if (!made)
        return fail_no_memory();

    made->stage = stage;
    for (size_t i = 0; i < stage->thread_count && rc == 0; i++) {
        made->members[i].crew = made;
        made->members[i].job = seats[i].job;
        rc = worker_new(stage, seats[i], &measures[i], &made->members[i].worker);
    }
    if (rc == 0)
        rc = start_threads(made);
    if (rc < 0) {
        atomic_store_explicit(&stage->must_stop, true, memory_order_relaxed);
        join_threads(made);
        free_crew(made);
        return rc;
    }
    *crew = made;
    return 0;
}

bool crew_is_running(const struct crew *crew)
{
    return atomic_load(&crew->finished) < crew->started;
}

bool crew_is_ramping(const struct crew *crew)
{
    for (size_t i = 0; i < crew->started; i++) {
        if (worker_is_ramping(crew->members[i].worker))
            return true;
    }
    return false;
}

void crew_add_counts(const struct crew *crew, struct tally *tally)
{
    for (size_t i = 0; i < crew->started; i++) {
        const struct live_counts *live = worker_counts(crew->members[i].worker);

        tally->of[TALLY_OPERATIONS] +=
            atomic_load_explicit(&live->operations, memory_order_relaxed);
        tally->of[TALLY_GETS] += atomic_load_explicit(&live->gets, memory_order_relaxed);
        tally->of[TALLY_HITS] += atomic_load_explicit(&live->hits, memory_order_relaxed);
        tally->of[TALLY_SET_BYTES] += atomic_load_explicit(&live->set_bytes, memory_order_relaxed);
    }
}

int crew_finish(struct crew *crew)
{
    int rc = 0;

    join_threads(crew);
    for (size_t i = 0; i < crew->started && rc == 0; i++) {
        const struct member *member = &crew->members[i];

        if (member->result < 0)
            rc = job_file_blame_job(member->job, fail(member->result, "%s", member->message));
        else if (worker_trace(member->worker))
            trace_print_notes(worker_trace(member->worker));
    }
    free_crew(crew);
    return rc;
}
