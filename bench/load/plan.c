#include "bench/load/plan.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"

static int configure_threads(struct plan *plan)
{
    const struct job_file *file = plan->file;
    uint64_t unrepeatable_seed = monotonic_ns();

    plan->thread_configs = calloc(JOB_MAX_THREADS, sizeof *plan->thread_configs);
    if (!plan->thread_configs)
        return fail_no_memory();

    for (const struct job *job = file->jobs; job < file->jobs + file->job_count; job++) {
        uint64_t seed = job->has_seed || job->repeatable ? job->seed : unrepeatable_seed;

        for (uint64_t clone = 0; clone < job->clones; clone++, plan->thread_count++)
            plan->thread_configs[plan->thread_count] =
                (struct thread_config){job, clone, plan->thread_count, seed};
        plan->uses_ttl |= job->trace || job->ttl_seconds.count;
        plan->simulates_clock |= job->trace || job->clock_iops;
        plan->stamps_values |= job->verify;
    }
    return 0;
}

static int check_trace(const char *path, size_t driver_count)
{
    struct stat status;

    if (stat(path, &status) < 0 || access(path, R_OK) < 0)
        return fail_system(-errno, "trace=%s", path);
    if (driver_count > 1 && !S_ISREG(status.st_mode))
        return fail(-EINVAL, "trace=%s: each engine reads it anew, so it must be a file", path);
    return 0;
}

int plan_complete(struct plan *plan, const struct driver *const *drivers, size_t driver_count)
{
    int rc = configure_threads(plan);
    struct engine_config config = plan_engine_config(plan);

    for (size_t i = 0; i < plan->file->job_count && rc == 0; i++) {
        const struct job *job = &plan->file->jobs[i];

        rc = job->trace ? check_trace(job->trace, driver_count) : 0;
        if (rc < 0)
            return job_locate_error(job, rc);
    }
    for (size_t i = 0; i < driver_count && rc == 0; i++)
        rc = drivers[i]->check ? drivers[i]->check(&config) : 0;
    return rc;
}

void plan_free(struct plan *plan)
{
    free(plan->thread_configs);
    plan->thread_configs = NULL;
    plan->thread_count = 0;
}

size_t plan_phase_size(const struct plan *plan, size_t first)
{
    size_t end = first + 1;

    while (end < plan->thread_count &&
           (plan->thread_configs[end].clone || !plan->thread_configs[end].job->begins_phase))
        end++;
    return end - first;
}

struct engine_config plan_engine_config(const struct plan *plan)
{
    return (struct engine_config){.cache = plan->cache,
                                  .rocksdb_options = plan->rocksdb_options,
                                  .uses_ttl = plan->uses_ttl,
                                  .is_interrupted = plan->is_interrupted};
}
