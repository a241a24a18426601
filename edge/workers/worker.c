#include "edge/workers/worker.h"

#include "base/bytes.h"

int worker_open(struct worker *worker, weir *cache, const struct settings *settings)
{
    int rc = loop_new(settings->poller, &worker->loop);
    if (rc < 0)
        return rc;

    links_init(&worker->links, worker->loop, settings->client_timeout);
    rc = calls_new(worker->loop, cache, MAX(settings->threads, 1), &worker->calls);
    return rc < 0 ? rc : clerk_new(worker->loop, "weir-clerk", &worker->clerk);
}

void worker_settle(struct worker *worker)
{
    while (worker->links.count || !calls_are_idle(worker->calls) || !clerk_is_idle(worker->clerk) ||
           loop_has_tasks(worker->loop))
        loop_turn(worker->loop);
}

void worker_close(struct worker *worker)
{
    clerk_free(worker->clerk);
    calls_free(worker->calls);
    loop_free(worker->loop);
}
