#include "edge/http/fetch/invalidation.h"

#include "base/bytes.h"
#include "edge/http/rules/references.h"

/* A removal that the devices cannot record still holds in memory, and the cache itself reports
 * them. The cluster goes on trying to deliver one that it could not. So none of the results below
 * changes what the client is told. */

static void add_named_target(struct invalidation *invalidation, struct string_view name)
{
    struct buffer target = {0};

    if (reference_resolve(&invalidation->spec->client->request,
                          fields_find(invalidation->cacheability->head.entry.fields, name),
                          &target))
        buffer_printf(&invalidation->targets, " %.*s", VIEW_ARGUMENTS(view_of_buffer(&target)));
    buffer_free(&target);
}

static void make_order(struct invalidation *invalidation)
{
    const struct client *client = invalidation->spec->client;
    struct buffer *targets = &invalidation->targets;

    buffer_append(targets, client->request.target.at, client->request.target.size);
    add_named_target(invalidation, VIEW("Location"));
    add_named_target(invalidation, VIEW("Content-Location"));

    invalidation->purge.settings = client->site->settings;
    invalidation->purge.order = (struct purge_order){PURGE_URLS, client->request.authority,
                                                     targets->has_failed ? client->request.target
                                                                         : view_of_buffer(targets)};
}

/* ---- On the blocking worker's thread ---- */

static void invalidate(struct invalidation *invalidation)
{
    const struct client *client = invalidation->spec->client;
    struct fanout_head *head = &invalidation->cacheability->head;
    struct purge_epochs *purge_epochs = &invalidation->store->purge_epochs;
    bool was_purged =
        purge_epochs_last(purge_epochs, &client->cache_key.url, head->entry.tags) > head->started;

    (void)purge_order_apply(&invalidation->purge.order, invalidation->store,
                            client->site->settings);

    /* The response to a POST is not outdated by that very POST. */
    if (!was_purged)
        head->started = purge_epochs_now(purge_epochs);
}

static void work(struct blocking_job *job)
{
    struct invalidation *invalidation = CONTAINER_OF(job, struct invalidation, job);
    const struct fetch_spec *spec = invalidation->spec;

    if (!invalidation->has_cache)
        return;

    if (invalidation->cacheability->invalidates)
        invalidate(invalidation);
    else
        (void)store_discard(invalidation->store, &spec->client->cache_key, spec->known->facts.id);
}

/* ---- On the loop ---- */

static void finish(struct invalidation *invalidation)
{
    buffer_free(&invalidation->targets);
    invalidation->done(invalidation);
}

static void on_purged(struct cluster_purge *purge, unsigned status, const char *text)
{
    (void)status, (void)text;
    finish(CONTAINER_OF(purge, struct invalidation, purge));
}

static void on_discarded(struct replica_discard *discard)
{
    finish(CONTAINER_OF(discard, struct invalidation, discard));
}

static void on_job_done(struct blocking_job *job)
{
    struct invalidation *invalidation = CONTAINER_OF(job, struct invalidation, job);
    struct cluster_hooks *cluster = invalidation->cluster;
    const struct fetch_spec *spec = invalidation->spec;

    if (!cluster) {
        finish(invalidation);
    } else if (invalidation->cacheability->invalidates) {
        invalidation->purge.is_invalidation = true;
        invalidation->purge.done = on_purged;
        cluster->purge(cluster, &invalidation->purge);
    } else {
        invalidation->discard =
            (struct replica_discard){&spec->client->cache_key, spec->known->facts.id, on_discarded};
        cluster->discard(cluster, &invalidation->discard);
    }
}

void invalidation_start(struct invalidation *invalidation)
{
    if (invalidation->cacheability->invalidates)
        make_order(invalidation);

    invalidation->has_cache = !invalidation->worker->has_lost_cache;
    invalidation->job = (struct blocking_job){.work = work, .done = on_job_done};
    blocking_worker_add(invalidation->worker->blocking_worker, &invalidation->job);
}
