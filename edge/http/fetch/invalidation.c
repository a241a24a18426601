#include "edge/http/fetch/invalidation.h"

#include "base/bytes.h"
#include "edge/http/rules/references.h"

/* A removal that the devices cannot record still holds in memory, and the cache itself reports
 * them; so none of the results below changes what the client is told. */

static void invalidate_named(const struct invalidation *invalidation, struct string_view name)
{
    const struct request *request = &invalidation->spec->client->request;
    struct buffer target = {0};

    if (reference_resolve(request, fields_find(invalidation->cacheability->head.entry.fields, name),
                          &target))
        (void)store_purge_url(invalidation->store, invalidation->spec->client->site->settings,
                              request->authority, view_of_buffer(&target));
    buffer_free(&target);
}

static void invalidate(struct invalidation *invalidation)
{
    const struct client *client = invalidation->spec->client;
    struct fanout_head *head = &invalidation->cacheability->head;
    struct purge_epochs *purge_epochs = &invalidation->store->purge_epochs;
    bool was_purged =
        purge_epochs_last(purge_epochs, &client->cache_key.url, head->entry.tags) > head->started;

    (void)store_purge_url(invalidation->store, client->site->settings, client->request.authority,
                          client->request.target);
    invalidate_named(invalidation, VIEW("Location"));
    invalidate_named(invalidation, VIEW("Content-Location"));

    /* The response to a POST is not outdated by that very POST. */
    if (!was_purged)
        head->started = purge_epochs_now(purge_epochs);
}

static void work(struct blocking_job *job)
{
    struct invalidation *invalidation = CONTAINER_OF(job, struct invalidation, job);
    const struct fetch_spec *spec = invalidation->spec;

    if (invalidation->cacheability->invalidates)
        invalidate(invalidation);
    else
        (void)store_discard(invalidation->store, &spec->client->cache_key, spec->known->facts.id);
}

static void on_job_done(struct blocking_job *job)
{
    struct invalidation *invalidation = CONTAINER_OF(job, struct invalidation, job);

    invalidation->done(invalidation);
}

void invalidation_start(struct invalidation *invalidation, struct blocking_worker *blocking_worker,
                        struct store_writer *store, const struct fetch_spec *spec,
                        struct cacheability *cacheability,
                        void (*done)(struct invalidation *invalidation))
{
    *invalidation =
        (struct invalidation){{.work = work, .done = on_job_done}, store, spec, cacheability, done};
    blocking_worker_add(blocking_worker, &invalidation->job);
}
