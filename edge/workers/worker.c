#include "edge/workers/worker.h"

#include "base/bytes.h"

int worker_open(struct worker *worker, weir *cache, const struct settings *settings)
{
    int rc = loop_new(settings->poller, &worker->loop);
    if (rc < 0)
        return rc;

    connections_init(&worker->connections, worker->loop, settings->client_timeout);
    rc = cache_client_new(worker->loop, cache, MAX(settings->threads, 1), &worker->cache_client);
    return rc < 0 ? rc
                  : blocking_worker_new(worker->loop, "weir-blocking", &worker->blocking_worker);
}

void worker_settle(struct worker *worker)
{
    while (worker->connections.count || !cache_client_is_idle(worker->cache_client) ||
           !blocking_worker_is_idle(worker->blocking_worker) || loop_has_tasks(worker->loop))
        loop_turn(worker->loop);
}

void worker_close(struct worker *worker)
{
    blocking_worker_free(worker->blocking_worker);
    cache_client_free(worker->cache_client);
    loop_free(worker->loop);
}
