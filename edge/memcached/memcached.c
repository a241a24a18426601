#include "edge/memcached/memcached.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/error.h"
#include "edge/memcached/request.h"
#include "edge/memcached/session.h"

int memcached_open(weir *cache, const struct settings *settings,
                   const struct accept_stats *accept_stats, struct memcached **service)
{
    uint64_t max_value_bytes = 0;

    int rc = weir_stat(cache, "max_value_bytes", &max_value_bytes);
    if (rc < 0)
        return rc;

    struct memcached *made = aligned_alloc(CACHE_LINE_BYTES, sizeof *made);
    if (!made)
        return fail_no_memory();

    *made = (struct memcached){
        .cache = cache,
        .accept_stats = accept_stats,
        .max_data_bytes = MIN(settings->max_item_size, max_value_bytes - ITEM_MAX_HEADER_BYTES),
        .threads = settings->threads,
        .started_ns = monotonic_ns(),
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    rc = keyspace_open(&made->keyspace, cache);
    if (rc < 0)
        free(made);
    else
        *service = made;
    return rc;
}

void memcached_close(struct memcached *service)
{
    while (service && service->memcached_workers) {
        struct memcached_worker *memcached_worker = service->memcached_workers;

        service->memcached_workers = memcached_worker->next;
        request_free_spares(memcached_worker);
        free(memcached_worker);
    }
    free(service);
}

/* Returns NULL when out of memory. */
static struct memcached_worker *memcached_worker_of(struct memcached *service,
                                                    struct worker *worker)
{
    pthread_mutex_lock(&service->lock);
    struct memcached_worker *memcached_worker = service->memcached_workers;
    while (memcached_worker && memcached_worker->worker != worker)
        memcached_worker = memcached_worker->next;

    if (!memcached_worker && (memcached_worker = malloc(sizeof *memcached_worker))) {
        *memcached_worker = (struct memcached_worker){
            .service = service, .worker = worker, .next = service->memcached_workers};
        service->memcached_workers = memcached_worker;
    }
    pthread_mutex_unlock(&service->lock);
    return memcached_worker;
}

void memcached_accept(struct memcached *service, struct worker *worker,
                      struct connection *connection)
{
    struct memcached_worker *memcached_worker = memcached_worker_of(service, worker);

    if (memcached_worker)
        session_begin(memcached_worker, connection);
    else
        connection_abort(connection);
}

void memcached_release_cache(struct memcached *service, struct worker *worker)
{
    /* If there is no memory for its state, the worker has never had a session. */
    struct memcached_worker *memcached_worker =
        service ? memcached_worker_of(service, worker) : NULL;

    if (memcached_worker)
        sessions_close(memcached_worker);
}
