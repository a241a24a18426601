#include "tools/sim/experiment/batch_runner.h"

#include <stdio.h>

#include "base/bytes.h"
#include "base/thread.h"

static void *work(void *argument)
{
    struct sim_crew *crew = argument;

    for (size_t at; (at = atomic_fetch_add(&crew->next_cache, 1)) < crew->cache_count;) {
        int rc = sim_run(crew->caches[at], crew->requests, crew->request_count);

        if (rc < 0 && atomic_compare_exchange_strong(&crew->failure, &(int){0}, rc))
            snprintf(crew->message, sizeof crew->message, "%s", error_message());
    }
    return NULL;
}

void sim_crew_start(struct sim_crew *crew, const struct sim_request *requests, size_t count)
{
    size_t wanted = MIN(crew->threads - 1, crew->cache_count);

    crew->requests = requests;
    crew->request_count = count;
    crew->next_cache = 0;

    /* A block is milliseconds of work, beside which a new thread costs little. The work of one that
     * cannot be started falls to the others. */
    crew->helper_count = 0;
    while (crew->helper_count < wanted &&
           thread_start(&crew->helpers[crew->helper_count], "weir-sim", work, crew) == 0)
        crew->helper_count++;
}

int sim_crew_finish(struct sim_crew *crew)
{
    work(crew);
    for (unsigned i = 0; i < crew->helper_count; i++)
        pthread_join(crew->helpers[i], NULL);
    return crew->failure ? fail(crew->failure, "%s", crew->message) : 0;
}
