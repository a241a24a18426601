#include "edge/http/proxy/purge.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/net/memory_quota.h"

struct purge {
    struct blocking_job job;
    struct http_worker *http_worker;
    struct http_stream *stream; /* NULL once the client is gone */
    const struct settings *settings;
    struct request request;
    struct string_view authorities;
    struct buffer report; /* the job writes this and `result` */
    int result;
    size_t size;
    char texts[];
};

static int purge_tags(struct purge *purge, struct store_writer *store)
{
    struct string_view fields = purge->request.fields;
    size_t count = 0;
    int rc = 0;

    for (struct field field; rc == 0 && fields_next(&fields, &field);) {
        for (struct string_view tag;
             rc == 0 && view_is(field.name, "Surrogate-Key") && entry_next_tag(&field.value, &tag);
             count++)
            rc = store_purge_tag(store, tag);
    }
    buffer_printf(&purge->report, " %zu tag%s", count, count == 1 ? "" : "s");
    return rc;
}

static int purge_urls(struct purge *purge, struct store_writer *store)
{
    struct string_view target = purge->request.target;
    struct string_view start = {target.at, target.size - 1};
    int rc = 0;

    for (struct string_view rest = purge->authorities; rc == 0 && rest.at;) {
        struct string_view authority = view_split(&rest, ',');

        rc = target.at[start.size] == '*'
                 ? store_purge_prefix(store, authority, start)
                 : store_purge_url(store, purge->settings, authority, target);
        buffer_printf(&purge->report, " //%.*s%.*s", VIEW_ARGUMENTS(authority),
                      VIEW_ARGUMENTS(target));
    }
    if (memchr(start.at, '*', start.size))
        buffer_append_text(&purge->report, " (only a final * is a wildcard)");
    return rc;
}

static void work(struct blocking_job *job)
{
    struct purge *purge = CONTAINER_OF(job, struct purge, job);
    struct store_writer *store = &purge->http_worker->fetch_worker.shared->store;
    int rc = 0;

    buffer_append_text(&purge->report, "purged");
    if (fields_find(purge->request.fields, VIEW("Surrogate-Key")).at) {
        rc = purge_tags(purge, store);
    } else if (view_is(purge->request.target, "*")) {
        rc = store_purge_everything(store);
        buffer_append_text(&purge->report, " everything");
    } else {
        rc = purge_urls(purge, store);
    }

    purge->result = rc < 0 ? rc : store_sync(store);
    if (purge->result < 0) {
        buffer_free(&purge->report);
        buffer_printf(&purge->report, "the purge may not last: %s", error_message());
    }
}

static void on_worked(struct blocking_job *job)
{
    struct purge *purge = CONTAINER_OF(job, struct purge, job);
    const char *report = buffer_string(&purge->report);

    http_count(&purge->http_worker->counters, HTTP_COUNT_PURGES, purge->result == 0);
    if (purge->stream)
        http_worker_reply(purge->http_worker, purge->stream, &purge->request,
                          purge->result < 0 ? 500 : 200, "detail=purge", report ? report : "");
    buffer_free(&purge->report);
    settings_release(purge->settings);
    memory_quota_return(purge->size);
    free(purge);
}

static size_t ignore_upload(struct http_stream *stream, struct string_view data, bool is_last)
{
    (void)stream, (void)is_last;
    return data.size;
}

static void ignore_room(struct http_stream *stream)
{
    (void)stream;
}

static void on_abandoned(struct http_stream *stream)
{
    ((struct purge *)stream->answer)->stream = NULL;
}

void purge_start(struct http_worker *http_worker, struct http_stream *stream,
                 const struct request *request, const char *authorities)
{
    static const struct answer_callbacks callbacks = {ignore_upload, ignore_room, on_abandoned};
    struct string_view tags = fields_find(request->fields, VIEW("Surrogate-Key"));
    size_t size =
        sizeof(struct purge) + request_size(request) + (authorities ? strlen(authorities) + 1 : 0);

    if (tags.at && !tags.size) {
        http_worker_reply(http_worker, stream, request, 400, "detail=purge",
                          "Surrogate-Key names no tag");
        return;
    }

    struct purge *purge = malloc(size);
    if (!purge ||
        (!http_worker->purge_worker && blocking_worker_new(http_worker->worker->loop, "weir-purge",
                                                           &http_worker->purge_worker) < 0)) {
        free(purge);
        http_worker_reply_busy(http_worker, stream, request);
        return;
    }

    *purge = (struct purge){{.work = work, .done = on_worked}, http_worker, stream, .size = size};
    purge->settings = settings_hold(http_worker_settings(http_worker));
    request_copy(&purge->request, request, purge->texts);
    purge->authorities = purge->request.authority;
    if (authorities)
        purge->authorities = view_of(
            memcpy(purge->texts + request_size(request), authorities, strlen(authorities) + 1));

    memory_quota_take(size);
    stream->answer = purge;
    stream->answer_callbacks = &callbacks;
    blocking_worker_add(http_worker->purge_worker, &purge->job);
}
