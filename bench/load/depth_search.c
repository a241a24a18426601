#include "bench/load/depth_search.h"

#include "base/bytes.h"

void depth_search_start(struct depth_search *search, const struct job *job, uint64_t now_ns)
{
    *search = (struct depth_search){
        .job = job,
        .depth = job->latency.target_ns ? 1 : job->depth,
        .failed_depth = job->depth + 1,
        .window_end_ns = job->latency.target_ns ? now_ns + job->latency.window_ns : UINT64_MAX,
    };
}

static void judge_depth(struct depth_search *search)
{
    double on_time = (double)(search->operations - search->late_operations);

    if (on_time * 100 >= search->job->latency.percentile * (double)search->operations) {
        search->passed_depth = search->depth;
        return;
    }
    search->failed_depth = search->depth;
    if (search->passed_depth >= search->depth)
        search->passed_depth = 0;
}

static void choose_depth(struct depth_search *search)
{
    const struct job *job = search->job;

    if (search->failed_depth > search->passed_depth + 1) {
        search->depth = search->failed_depth > job->depth
                            ? MIN(2 * search->depth, job->depth)
                            : (search->passed_depth + search->failed_depth) / 2;
        return;
    }

    search->depth = MAX(search->passed_depth, 1);
    if (job->latency.keeps_running)
        search->failed_depth = MIN(search->failed_depth + 1, job->depth + 1);
    else
        search->state = SEARCH_FOUND;
}

void depth_search_end_window(struct depth_search *search, uint64_t now_ns)
{
    if (search->state != SEARCH_TRYING) {
        search->state = SEARCH_ENDED;
    } else if (search->operations) {
        judge_depth(search);
        choose_depth(search);
    }
    search->window_end_ns = now_ns + search->job->latency.window_ns;
    search->operations = 0;
    search->late_operations = 0;
}
