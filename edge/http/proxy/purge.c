#include "edge/http/proxy/purge.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/net/memory_quota.h"

struct purge {
    struct chore chore;
    struct station *station;
    struct channel *channel; /* NULL once the client is gone */
    struct request request;
    struct view authorities;
    struct buffer report; /* the clerk's, with `result` */
    int result;
    size_t size;
    char texts[];
};

static int purge_tags(struct purge *purge, struct shelf *shelf)
{
    struct view fields = purge->request.fields;
    size_t count = 0;
    int rc = 0;

    for (struct field field; rc == 0 && fields_next(&fields, &field);) {
        for (struct view tag;
             rc == 0 && view_is(field.name, "Surrogate-Key") && entry_next_tag(&field.value, &tag);
             count++)
            rc = shelf_purge_tag(shelf, tag);
    }
    buffer_printf(&purge->report, " %zu tag%s", count, count == 1 ? "" : "s");
    return rc;
}

static int purge_urls(struct purge *purge, struct shelf *shelf)
{
    int rc = 0;

    for (struct view rest = purge->authorities; rc == 0 && rest.at;) {
        struct view authority = view_split(&rest, ',');

        rc = shelf_purge_url(shelf, authority, purge->request.target);
        buffer_printf(&purge->report, " //%.*s%.*s", VIEW_ARGUMENTS(authority),
                      VIEW_ARGUMENTS(purge->request.target));
    }
    return rc;
}

static void work(struct chore *chore)
{
    struct purge *purge = CONTAINER_OF(chore, struct purge, chore);
    struct shelf *shelf = &purge->station->fetcher.airspace->shelf;
    int rc = 0;

    buffer_append_text(&purge->report, "purged");
    if (fields_find(purge->request.fields, VIEW("Surrogate-Key")).at) {
        rc = purge_tags(purge, shelf);
    } else if (view_is(purge->request.target, "*")) {
        rc = shelf_purge_everything(shelf);
        buffer_append_text(&purge->report, " everything");
    } else {
        rc = purge_urls(purge, shelf);
    }

    purge->result = rc < 0 ? rc : shelf_sync(shelf);
    if (purge->result < 0) {
        buffer_free(&purge->report);
        buffer_printf(&purge->report, "the purge may not last: %s", error_message());
    }
}

static void on_worked(struct chore *chore)
{
    struct purge *purge = CONTAINER_OF(chore, struct purge, chore);
    const char *report = buffer_string(&purge->report);

    traffic_add(&purge->station->traffic, TRAFFIC_PURGES, purge->result == 0);
    if (purge->channel)
        station_reply(purge->station, purge->channel, &purge->request,
                      purge->result < 0 ? 500 : 200, "detail=purge", report ? report : "");
    buffer_free(&purge->report);
    ration_return(purge->size);
    free(purge);
}

static size_t ignore_upload(struct channel *channel, struct view data, bool is_last)
{
    (void)channel, (void)is_last;
    return data.size;
}

static void ignore_room(struct channel *channel)
{
    (void)channel;
}

static void on_abandoned(struct channel *channel)
{
    ((struct purge *)channel->answer)->channel = NULL;
}

void purge_start(struct station *station, struct channel *channel, const struct request *request,
                 const char *authorities)
{
    static const struct answer_calls calls = {ignore_upload, ignore_room, on_abandoned};
    struct view tags = fields_find(request->fields, VIEW("Surrogate-Key"));
    size_t size =
        sizeof(struct purge) + request_size(request) + (authorities ? strlen(authorities) + 1 : 0);

    if (tags.at && !tags.size) {
        station_reply(station, channel, request, 400, "detail=purge", "Surrogate-Key names no tag");
        return;
    }

    struct purge *purge = malloc(size);
    if (!purge || (!station->purge_clerk &&
                   clerk_new(station->worker->loop, "weir-purge", &station->purge_clerk) < 0)) {
        free(purge);
        station_reply_busy(station, channel, request);
        return;
    }

    *purge = (struct purge){{.work = work, .done = on_worked}, station, channel, .size = size};
    request_copy(&purge->request, request, purge->texts);
    purge->authorities = purge->request.authority;
    if (authorities)
        purge->authorities = view_of(
            memcpy(purge->texts + request_size(request), authorities, strlen(authorities) + 1));

    ration_take(size);
    channel->answer = purge;
    channel->answer_calls = &calls;
    clerk_add(station->purge_clerk, &purge->chore);
}
