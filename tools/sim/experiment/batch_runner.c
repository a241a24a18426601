#include "tools/sim/experiment/batch_runner.h"

#include <stdio.h>

#include "base/bytes.h"
#include "base/thread.h"

static void *work(void *argument)
{
    struct batch_runner *runner = argument;

    for (size_t at; (at = atomic_fetch_add(&runner->next_cache, 1)) < runner->cache_count;) {
        int rc = sim_run(runner->caches[at], runner->requests, runner->request_count);

        if (rc < 0 && atomic_compare_exchange_strong(&runner->failure, &(int){0}, rc))
            snprintf(runner->message, sizeof runner->message, "%s", error_message());
    }
    return NULL;
}

void batch_runner_start(struct batch_runner *runner, const struct sim_request *requests,
                        size_t count)
{
    size_t wanted = MIN(runner->threads - 1, runner->cache_count);

    runner->requests = requests;
    runner->request_count = count;
    runner->next_cache = 0;

    /* A block is milliseconds of work, beside which a new thread costs little. The work of one that
     * cannot be started falls to the others. */
    runner->helper_count = 0;
    while (runner->helper_count < wanted &&
           thread_start(&runner->helpers[runner->helper_count], "weir-sim", work, runner) == 0)
        runner->helper_count++;
}

int batch_runner_finish(struct batch_runner *runner)
{
    work(runner);
    for (unsigned i = 0; i < runner->helper_count; i++)
        pthread_join(runner->helpers[i], NULL);
    return runner->failure ? fail(runner->failure, "%s", runner->message) : 0;
}
