#include "edge/http/proxy/purge.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/net/memory_quota.h"

struct purge {
    struct blocking_job job;
    struct http_worker *http_worker;
    struct http_stream *stream; /* NULL once the client is gone */
    struct request request;
    struct cluster_purge task; /* has the order and the settings, also without a cluster */
    struct buffer tags;
    struct buffer report; /* the job writes this and `status` */
    unsigned status;
    size_t size;
    char texts[];
};

/* ---- Reading the request ---- */

static void order_tags(struct purge *purge)
{
    struct string_view fields = purge->request.fields;

    for (struct field field; fields_next(&fields, &field);) {
        if (view_is(field.name, "Surrogate-Key"))
            buffer_printf(&purge->tags, "%.*s ", VIEW_ARGUMENTS(field.value));
    }
    purge->task.order = (struct purge_order){PURGE_TAGS, .words = view_of_buffer(&purge->tags)};

    size_t count = entry_count_tags(purge->task.order.words);
    buffer_printf(&purge->report, " %zu tag%s", count, count == 1 ? "" : "s");
}

static void order_urls(struct purge *purge, struct string_view authorities)
{
    struct string_view target = purge->request.target;
    struct string_view start = {target.at, target.size - 1};

    purge->task.order = target.at[start.size] == '*'
                            ? (struct purge_order){PURGE_PREFIXES, authorities, start}
                            : (struct purge_order){PURGE_URLS, authorities, target};

    while (authorities.at) {
        struct string_view authority = view_split(&authorities, ',');

        buffer_printf(&purge->report, " //%.*s%.*s", VIEW_ARGUMENTS(authority),
                      VIEW_ARGUMENTS(target));
    }
    if (memchr(start.at, '*', start.size))
        buffer_append_text(&purge->report, " (only a final * is a wildcard)");
}

static void make_order(struct purge *purge, struct string_view authorities)
{
    buffer_append_text(&purge->report, "purged");
    if (fields_find(purge->request.fields, VIEW("Surrogate-Key")).at) {
        order_tags(purge);
    } else if (view_is(purge->request.target, "*")) {
        purge->task.order.kind = PURGE_EVERYTHING;
        buffer_append_text(&purge->report, " everything");
    } else {
        order_urls(purge, authorities);
    }
}

/* ---- Carrying it out ---- */

static void report_failure(struct purge *purge, unsigned status, const char *what,
                           const char *cause)
{
    purge->status = status;
    buffer_free(&purge->report);
    buffer_printf(&purge->report, "%s: %s", what, cause);
}

static void conclude(struct purge *purge)
{
    const char *report = buffer_string(&purge->report);

    http_count(&purge->http_worker->counters, HTTP_COUNT_PURGES, purge->status < 300);
    if (purge->stream)
        http_worker_reply(purge->http_worker, purge->stream, &purge->request, purge->status,
                          "detail=purge", report ? report : "");
    buffer_free(&purge->tags);
    buffer_free(&purge->report);
    settings_release(purge->task.settings);
    memory_quota_return(purge->size);
    free(purge);
}

static void work(struct blocking_job *job)
{
    struct purge *purge = CONTAINER_OF(job, struct purge, job);
    struct store_writer *store = &purge->http_worker->fetch_worker.shared->store;

    if (purge_order_apply(&purge->task.order, store, purge->task.settings) < 0 ||
        store_sync(store) < 0)
        report_failure(purge, 500, "the purge may not last", error_message());
}

static void on_worked(struct blocking_job *job)
{
    conclude(CONTAINER_OF(job, struct purge, job));
}

static void on_cluster_purged(struct cluster_purge *task, unsigned status, const char *text)
{
    struct purge *purge = CONTAINER_OF(task, struct purge, task);

    purge->status = status;
    if (status == 202)
        buffer_printf(&purge->report, "; not yet confirmed by %s", *text ? text : "the members");
    else if (status != 200)
        report_failure(purge, status, "the purge may not have reached every node", text);
    conclude(purge);
}

static void carry_out(struct purge *purge)
{
    struct cluster_hooks *cluster = purge->http_worker->fetch_worker.cluster;

    if (cluster && !purge->tags.has_failed) {
        cluster->purge(cluster, &purge->task);
    } else if (purge->tags.has_failed || !http_worker_add_purge(purge->http_worker, &purge->job)) {
        report_failure(purge, 503, "nothing was purged", TEXT_BUSY);
        conclude(purge);
    }
}

/* ---- The client's stream ---- */

static void on_abandoned(struct http_stream *stream)
{
    ((struct purge *)stream->answer)->stream = NULL;
}

void purge_start(struct http_worker *http_worker, struct http_stream *stream,
                 const struct request *request, const char *authorities)
{
    static const struct answer_callbacks callbacks = {http_stream_ignore_upload,
                                                      http_stream_ignore_room, on_abandoned};
    struct string_view tags = fields_find(request->fields, VIEW("Surrogate-Key"));
    size_t size =
        sizeof(struct purge) + request_size(request) + (authorities ? strlen(authorities) + 1 : 0);

    if (tags.at && !tags.size) {
        http_worker_reply(http_worker, stream, request, 400, "detail=purge",
                          "Surrogate-Key names no tag");
        return;
    }

    struct purge *purge = malloc(size);
    if (!purge) {
        http_worker_reply_busy(http_worker, stream, request);
        return;
    }

    *purge = (struct purge){{.work = work, .done = on_worked}, http_worker, stream, .size = size};
    purge->status = 200;
    purge->task.settings = settings_hold(http_worker_settings(http_worker));
    purge->task.done = on_cluster_purged;
    request_copy(&purge->request, request, purge->texts);
    if (authorities)
        authorities =
            memcpy(purge->texts + request_size(request), authorities, strlen(authorities) + 1);
    make_order(purge, authorities ? view_of(authorities) : purge->request.authority);

    memory_quota_take(size);
    stream->answer = purge;
    stream->answer_callbacks = &callbacks;
    carry_out(purge);
}
