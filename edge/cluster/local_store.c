#include "edge/cluster/local_store.h"

#include <errno.h>
#include <stdlib.h>

struct local_request {
    struct cluster_worker *worker;
    struct peer_message message;
    peer_answered *answered;
    void *context;
    const struct settings *settings;

    struct blocking_job job;
    struct store_request store_request;
    int result;

    struct cache_call call;
    weir_reader *reader;
    struct chunk *bytes;
};

static void conclude(struct local_request *request)
{
    unsigned status = request->result >= 0            ? 200
                      : request->result == -ENOENT    ? 404
                      : request->result == -ECANCELED ? 409
                                                      : 503;

    if (request->answered)
        request->answered(request->context, status, status == 200 ? request->bytes : NULL);
    chunk_release(request->bytes);
    entry_release(&request->message.entry);
    settings_release(request->settings);
    free(request);
}

static struct key chunk_key(const struct peer_message *message)
{
    struct key key;

    key_locate_chunk(&key, &message->cache_key, message->id, message->slice);
    return key;
}

/* ---- Reading a chunk, on the loop ---- */

static struct local_request *request_of(struct cache_call *call)
{
    return CONTAINER_OF(call, struct local_request, call);
}

static int submit_read(struct cache_call *call, weir_queue *queue)
{
    struct local_request *request = request_of(call);

    request->bytes = chunk_new(request->message.size);
    if (!request->bytes)
        return -ENOMEM;
    return weir_queue_read(queue, request->reader, request->bytes->data, request->bytes->size,
                           request->message.offset, call);
}

static void on_read(struct cache_call *call, const weir_completion *completion)
{
    struct local_request *request = request_of(call);

    weir_reader_close(request->reader);
    if (completion->result < 0)
        request->result = (int)completion->result;
    else if (completion->result != (ssize_t)request->message.size)
        request->result = -ENOENT;
    conclude(request);
}

static int submit_open(struct cache_call *call, weir_queue *queue)
{
    struct key key = chunk_key(&request_of(call)->message);

    return weir_queue_open(queue, key.bytes, key.size, call);
}

static void on_open(struct cache_call *call, const weir_completion *completion)
{
    struct local_request *request = request_of(call);

    request->reader = completion->reader;
    if (!request->reader) {
        request->result = completion->result < 0 ? (int)completion->result : -ENOENT;
        conclude(request);
        return;
    }

    request->call = (struct cache_call){.submit = submit_read, .done = on_read};
    cache_client_add(request->worker->worker->cache_client, &request->call);
}

/* ---- Changes, on a blocking worker ---- */

static int write_chunk(struct store_writer *store, const struct peer_message *message)
{
    struct key key = chunk_key(message);

    return weir_set_with(store->cache, key.bytes, key.size, message->bytes.at, message->bytes.size,
                         message->ttl_seconds, WEIR_SET_KEEP);
}

static int purge(struct store_writer *store, const struct local_request *request)
{
    int rc = purge_order_apply(&request->message.order, store, request->settings);

    return rc == 0 && request->message.syncs ? store_sync(store) : rc;
}

static void work(struct blocking_job *job)
{
    struct local_request *request = CONTAINER_OF(job, struct local_request, job);
    const struct peer_message *message = &request->message;
    struct store_writer *store = request->worker->shared->store;

    miss_filter_age(request->worker->shared->miss_filter,
                    message->bytes.size + message->entry.fields.size + message->entry.body.size);
    if (message->op == PEER_WRITE_CHUNK)
        request->result = write_chunk(store, message);
    else if (message->op == PEER_PURGE)
        request->result = purge(store, request);
    else if (message->op == PEER_DISCARD)
        request->result = store_discard(store, &message->cache_key, message->id);
    else if (message->is_refresh)
        request->result = store_refresh(store, &request->store_request);
    else
        request->result = store_store(store, &request->store_request, NULL);
}

static void on_worked(struct blocking_job *job)
{
    conclude(CONTAINER_OF(job, struct local_request, job));
}

/* ---- Starting ---- */

static struct local_request *make_request(struct cluster_worker *worker,
                                          const struct peer_message *message,
                                          peer_answered *answered, void *context)
{
    struct local_request *request = worker->worker->has_lost_cache ? NULL : malloc(sizeof *request);

    if (!request)
        return NULL;

    *request = (struct local_request){worker, *message, answered, context,
                                      .job = {.work = work, .done = on_worked}};
    request->message.entry = entry_copy(&message->entry);
    request->settings = settings_hold(http_worker_settings(worker->http_worker));
    return request;
}

bool local_store_ask(struct cluster_worker *worker, const struct peer_message *message,
                     peer_answered *answered, void *context)
{
    struct local_request *request = make_request(worker, message, answered, context);

    if (!request)
        return false;

    /* A purge that syncs has a thread of its own, so that it holds up no store. */
    if (message->op == PEER_READ_CHUNK) {
        request->call = (struct cache_call){.submit = submit_open, .done = on_open};
        cache_client_add(worker->worker->cache_client, &request->call);
    } else if (!message->syncs || !http_worker_add_purge(worker->http_worker, &request->job)) {
        blocking_worker_add(worker->worker->blocking_worker, &request->job);
    }
    return true;
}

bool local_store_head(struct cluster_worker *worker, const struct peer_message *message,
                      uint64_t started, bool spares_newer, peer_answered *answered, void *context)
{
    struct local_request *request = make_request(worker, message, answered, context);

    if (!request)
        return false;

    request->store_request =
        (struct store_request){&request->message.cache_key, &request->message.entry, started,
                               loop_wall_ms(worker->worker->loop), spares_newer};
    blocking_worker_add(worker->worker->blocking_worker, &request->job);
    return true;
}

bool holder_ask(struct cluster_worker *worker, struct peer *holder,
                const struct peer_message *message, peer_answered *answered, void *context)
{
    if (cluster_is_self(worker, holder))
        return local_store_ask(worker, message, answered, context);
    return peer_ask(&worker->client, holder, message, answered, context);
}
