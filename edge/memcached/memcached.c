#include "edge/memcached/memcached.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/error.h"
#include "edge/memcached/request.h"
#include "edge/memcached/session.h"

int memcached_open(weir *cache, const struct settings *settings, struct memcached **service)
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
    while (service && service->desks) {
        struct desk *desk = service->desks;

        service->desks = desk->next;
        request_free_spares(desk);
        free(desk);
    }
    free(service);
}

/* Returns NULL when out of memory. */
static struct desk *desk_of(struct memcached *service, struct worker *worker)
{
    pthread_mutex_lock(&service->lock);
    struct desk *desk = service->desks;
    while (desk && desk->worker != worker)
        desk = desk->next;

    if (!desk && (desk = malloc(sizeof *desk))) {
        *desk = (struct desk){.service = service, .worker = worker, .next = service->desks};
        service->desks = desk;
    }
    pthread_mutex_unlock(&service->lock);
    return desk;
}

void memcached_accept(struct memcached *service, struct worker *worker, struct link *link)
{
    struct desk *desk = desk_of(service, worker);

    if (desk)
        session_begin(desk, link);
    else
        link_abort(link);
}
