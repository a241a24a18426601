#include "edge/http/fetch/invalidation.h"

#include "base/bytes.h"
#include "edge/http/rules/references.h"

/* A removal that the devices cannot record still holds in memory, and the cache itself reports
 * them; so none of the results below changes what the client is told. */

static void invalidate_named(const struct outdating *outdating, struct view name)
{
    const struct request *request = &outdating->plan->client->request;
    struct buffer target = {0};

    if (reference_resolve(request, fields_find(outdating->verdict->head.entry.fields, name),
                          &target))
        (void)shelf_purge_url(outdating->shelf, request->authority, view_of_buffer(&target));
    buffer_free(&target);
}

static void invalidate(struct outdating *outdating)
{
    const struct client *client = outdating->plan->client;
    struct relay_head *head = &outdating->verdict->head;
    struct fences *fences = &outdating->shelf->fences;
    bool was_purged = fences_last(fences, &client->locator.url, head->entry.tags) > head->started;

    (void)shelf_purge_url(outdating->shelf, client->request.authority, client->request.target);
    invalidate_named(outdating, VIEW("Location"));
    invalidate_named(outdating, VIEW("Content-Location"));

    /* The response to a POST is not outdated by that very POST. */
    if (!was_purged)
        head->started = fences_now(fences);
}

static void work(struct chore *chore)
{
    struct outdating *outdating = CONTAINER_OF(chore, struct outdating, chore);
    const struct plan *plan = outdating->plan;

    if (outdating->verdict->invalidates)
        invalidate(outdating);
    else
        (void)shelf_discard(outdating->shelf, &plan->client->locator, plan->known->facts.id);
}

static void on_worked(struct chore *chore)
{
    struct outdating *outdating = CONTAINER_OF(chore, struct outdating, chore);

    outdating->done(outdating);
}

void outdating_start(struct outdating *outdating, struct clerk *clerk, struct shelf *shelf,
                     const struct plan *plan, struct verdict *verdict,
                     void (*done)(struct outdating *outdating))
{
    *outdating = (struct outdating){{.work = work, .done = on_worked}, shelf, plan, verdict, done};
    clerk_add(clerk, &outdating->chore);
}
