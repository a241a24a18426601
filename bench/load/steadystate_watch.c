#include "bench/load/steadystate_watch.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/error.h"

/* Threads that are judged together. */
struct watched {
    size_t first;
    size_t end;
    struct steadystate detector;

    uint64_t ramp_end_ns; /* 0 until the threads have begun, and ended their ramp_time */
    uint64_t sample_ns;   /* 0 until steadystate_ramp_time has passed as well */
    uint64_t operations;  /* at sample_ns, like bytes */
    uint64_t bytes;
};

struct steadystate_watch {
    struct worker *const *workers;
    size_t count;
    struct watched watched[];
};

static bool is_judged_with(const struct job *job, const struct job *first)
{
    return job->group_reporting && job->group == first->group && job_has_steadystate(job);
}

int steadystate_watch_new(const struct thread_config *configs, struct worker *const *workers,
                          size_t count, struct steadystate_watch **watch)
{
    struct steadystate_watch *made = calloc(1, sizeof *made + count * sizeof *made->watched);

    if (!made)
        return fail_no_memory();

    made->workers = workers;
    for (size_t next = 0; next < count;) {
        const struct job *job = configs[next++].job;
        if (!job_has_steadystate(job))
            continue;

        struct watched *watched = &made->watched[made->count++];
        watched->first = next - 1;
        while (next < count && is_judged_with(configs[next].job, job))
            next++;
        watched->end = next;

        int rc = steadystate_init(&watched->detector, job);
        if (rc < 0) {
            steadystate_watch_free(made);
            return rc;
        }
    }
    *watch = made;
    return 0;
}

void steadystate_watch_free(struct steadystate_watch *watch)
{
    for (size_t i = 0; watch && i < watch->count; i++)
        steadystate_free(&watch->watched[i].detector);
    free(watch);
}

static void poll_threads(struct watched *watched, struct worker *const *workers, uint64_t now_ns)
{
    uint64_t operations = 0;
    uint64_t bytes = 0;
    bool is_measuring = false;

    for (size_t i = watched->first; i < watched->end; i++) {
        const struct live_counts *live = worker_counts(workers[i]);

        operations += atomic_load_explicit(&live->operations, memory_order_relaxed);
        bytes += atomic_load_explicit(&live->bytes, memory_order_relaxed);
        is_measuring |= !worker_is_stopped(workers[i]) && !worker_is_ramping(workers[i]);
    }
    if (!is_measuring || !operations)
        return;

    if (!watched->ramp_end_ns)
        watched->ramp_end_ns = now_ns + watched->detector.settings->ramp_ns;
    if (now_ns < (watched->sample_ns ? watched->sample_ns + NS_PER_SECOND : watched->ramp_end_ns))
        return;

    double seconds = (double)(now_ns - watched->sample_ns) / (double)NS_PER_SECOND;
    if (watched->sample_ns)
        steadystate_add(
            &watched->detector,
            (struct steadystate_sample){(double)(operations - watched->operations) / seconds,
                                        (double)(bytes - watched->bytes) / seconds});
    watched->sample_ns = now_ns;
    watched->operations = operations;
    watched->bytes = bytes;

    for (size_t i = watched->first; i < watched->end && watched->detector.result.is_attained; i++)
        worker_stop(workers[i]);
}

void steadystate_watch_poll(struct steadystate_watch *watch, uint64_t now_ns)
{
    for (size_t i = 0; i < watch->count; i++)
        poll_threads(&watch->watched[i], watch->workers, now_ns);
}

void steadystate_watch_report(const struct steadystate_watch *watch, struct thread_stats *stats)
{
    for (const struct watched *watched = watch->watched; watched < watch->watched + watch->count;
         watched++) {
        for (size_t i = watched->first; i < watched->end; i++)
            stats[i].steadystate = watched->detector.result;
    }
}
