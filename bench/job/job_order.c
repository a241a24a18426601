#include "bench/job/job_order.h"

#include <string.h>

#include "base/error.h"

static int find_awaited(const struct job *first, struct job *job)
{
    for (const struct job *earlier = first; earlier < job; earlier++) {
        if (strcmp(earlier->name, job->wait_for) != 0)
            continue;
        if (job->awaited)
            return fail(-EINVAL, "wait_for=%.80s: several jobs have that name", job->wait_for);
        job->awaited = earlier;
    }
    if (!job->awaited)
        return fail(-EINVAL, "wait_for=%.80s: no job above this one has that name", job->wait_for);
    return 0;
}

/* Whether the jobs run strictly one after another, and are reported apart. */
static bool is_chain(const struct job *first, const struct job *end)
{
    for (const struct job *job = first + 1; job < end; job++) {
        if (job->awaited != job - 1 || job->exits_all || (job->group_reporting && !job->new_group))
            return false;
    }
    return true;
}

/* Each job of a chain gets a phase of its own, and so an exact count of its writes. */
static void mark_phases(struct job *first, const struct job *last)
{
    while (first <= last) {
        struct job *end = first + 1;

        while (end <= last && !end->stonewall)
            end++;

        bool chained = is_chain(first, end);
        first->begins_phase = true;
        for (first++; first < end; first++)
            first->begins_phase = chained;
    }
}

int job_order_resolve(struct job *jobs, size_t count)
{
    struct job *end = jobs + count;
    bool exits_all = false;

    /* As in fio, exitall in one job holds for all. */
    for (const struct job *job = jobs; job < end; job++)
        exits_all |= job->exits_all;

    for (struct job *job = jobs; job < end; job++) {
        job->exits_all = exits_all;
        if (job > jobs)
            job->group = job[-1].group + (job->stonewall || job->new_group);

        int rc = job->wait_for ? find_awaited(jobs, job) : 0;
        if (rc < 0)
            return job_locate_error(job, rc);
    }
    mark_phases(jobs, end - 1);
    return 0;
}
