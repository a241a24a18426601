#include "edge/memcached/request.h"

#include <errno.h>
#include <stdlib.h>

#include "base/hash.h"
#include "edge/net/memory_quota.h"

/* Requests are pooled, because a multi-get frees more at once than malloc's thread cache holds. */
enum { MOST_SPARES = 1024 };

/* Writes stay in the queue for as long as the journal's device stalls, so they get only half of it.
 */
enum { MOST_QUEUED_WRITES = CACHE_CLIENT_DEPTH / 2 };

static struct request *request_of(struct cache_call *call)
{
    return CONTAINER_OF(call, struct request, call);
}

/* ---- Calling the cache in order ---- */

static void resume(struct memcached_worker *memcached_worker, struct call_order *order)
{
    order->is_paused = false;
    cache_client_resume_paced(memcached_worker->worker->cache_client, &order->held);
}

static void end_queued_write(struct memcached_worker *memcached_worker)
{
    if (--memcached_worker->queued_writes > MOST_QUEUED_WRITES / 2)
        return;

    for (struct call_order *order; (order = SLIST_FIRST(&memcached_worker->awaiting_writes));) {
        SLIST_REMOVE_HEAD(&memcached_worker->awaiting_writes, entry);
        resume(memcached_worker, order);
    }
}

static int submit_in_order(struct cache_call *call, weir_queue *queue)
{
    struct request *request = request_of(call);
    struct memcached_worker *memcached_worker = request->memcached_worker;
    struct call_order *order = request->order;
    bool is_write = request->direction == WRITES;

    if (is_write && !order->is_paused && memcached_worker->queued_writes == MOST_QUEUED_WRITES) {
        order->is_paused = true;
        SLIST_INSERT_HEAD(&memcached_worker->awaiting_writes, order, entry);
    }
    if (order->is_paused)
        return -EAGAIN;

    int rc = request->submit(call, queue);
    request->is_queued = rc == 0;
    memcached_worker->queued_writes += is_write && rc == 0;
    return rc;
}

static void write_and_wait(struct blocking_job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, job);

    request->job_result = request->submit(&request->call, NULL);
}

static void on_waited(struct blocking_job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, job);

    resume(request->memcached_worker, request->order);
    request->on_completion(&request->call, &(weir_completion){.result = request->job_result});
}

static void on_call_done(struct cache_call *call, const weir_completion *completion)
{
    struct request *request = request_of(call);
    bool was_queued = request->is_queued;

    request->is_queued = false;
    if (was_queued && request->direction == WRITES)
        end_queued_write(request->memcached_worker);

    if (was_queued || completion->result != -EAGAIN) {
        request->on_completion(call, completion);
    } else if (request->order->is_paused) {
        STAILQ_INSERT_TAIL(&request->order->held, call, entry);
    } else {
        request->order->is_paused = true;
        request->job = (struct blocking_job){.work = write_and_wait, .done = on_waited};
        blocking_worker_add(request->memcached_worker->worker->blocking_worker, &request->job);
    }
}

/* Writes need no memory, but wait in the paced queue too, so that they cannot overtake reads.
 * If a write's `submit` gives -EAGAIN, it is repeated on the blocking worker with a NULL queue. */
static void call_cache(struct request *request, enum direction direction,
                       int (*submit)(struct cache_call *, weir_queue *),
                       void (*done)(struct cache_call *, const weir_completion *))
{
    request->call.most_bytes =
        direction == READS ? request->memcached_worker->service->max_data_bytes : 0;
    request->call.submit = submit_in_order;
    request->call.done = on_call_done;
    request->direction = direction;
    request->submit = submit;
    request->on_completion = done;
    cache_client_add_paced(request->memcached_worker->worker->cache_client, &request->call);
}

/* ---- What all commands share ---- */

/* The key is built only when the call is submitted. Calls are submitted in order, so a flush from
 * another connection falls between two commands and cannot reorder them. */
static size_t key_of(const struct request *request, uint8_t *key)
{
    return keyspace_key(&request->memcached_worker->service->keyspace, &request->command, key);
}

static void record_failure(struct request *request, ssize_t error)
{
    /* A classic get cannot report an error for one key, so the key is a miss. */
    if (request->command.verb == VERB_GET && !request->command.is_meta)
        return;

    if (error == -ENOMEM || error == -ENOSPC) {
        memcached_count(&request->memcached_worker->counters, MC_COUNT_NO_MEMORY, 1);
        request->command.fixed_reply = ERROR_NO_MEMORY;
    } else {
        request->command.fixed_reply = "SERVER_ERROR the cache's devices have failed";
    }
}

static void keep_old(struct request *request, weir_item *old)
{
    if (request->old) {
        memory_quota_return(weir_item_size(request->old));
        weir_item_release(request->old);
    }
    if (old)
        memory_quota_take(weir_item_size(old));
    request->old = old;
}

static void decide(struct request *request)
{
    struct string_view data = {"", 0};
    struct item old;
    bool is_hit =
        request->old && item_read(weir_item_data(request->old), weir_item_size(request->old), &old);

    if (is_hit)
        old.ttl = (int32_t)MIN(weir_item_ttl(request->old), INT32_MAX);
    if (request->data.size)
        data = (struct string_view){request->data.data + ITEM_MAX_HEADER_BYTES,
                                    request->command.data_bytes};
    rules_decide(&request->command, data, is_hit ? &old : NULL,
                 request->memcached_worker->service->max_data_bytes, &request->decision);
}

/* ---- Storing ---- */

static int set_value(struct request *request, weir_queue *queue, const char *value, size_t size,
                     unsigned flags)
{
    weir *cache = request->memcached_worker->service->cache;
    int32_t ttl = request->decision.item.ttl;
    uint32_t seconds = request->watch && ttl == TTL_UNCHANGED ? WEIR_KEEP_TTL : (uint32_t)ttl;
    uint8_t key[KEYSPACE_MAX_KEY_BYTES];

    if (request->watch)
        return queue ? weir_queue_watch_set_with(queue, request->watch, value, size, seconds,
                                                 flags | WEIR_SET_NO_WAIT, &request->call)
                     : weir_watch_set_with(request->watch, value, size, seconds, flags);

    size_t key_size = key_of(request, key);
    return queue ? weir_queue_set_with(queue, key, key_size, value, size, seconds,
                                       flags | WEIR_SET_NO_WAIT, &request->call)
                 : weir_set_with(cache, key, key_size, value, size, seconds, flags);
}

static int submit_value(struct request *request, weir_queue *queue, char *data, size_t data_size)
{
    struct flushed_space *space = &request->memcached_worker->service->keyspace.space;
    const struct item *item = &request->decision.item;
    size_t size = item_header_bytes(item) + data_size;

    int rc = set_value(request, queue, item_write_header(item, data), size,
                       flushed_space_set_flags(space));
    if (rc >= 0)
        flushed_space_charge(space, request->command.key_size + size);
    return rc;
}

static int submit_item(struct request *request, weir_queue *queue)
{
    struct string_view data = request->decision.item.data;
    struct string_view tail = request->decision.tail;
    struct buffer joined = {0};

    /* The client's own block has room for the header in front. */
    if (request->data.size && data.at == request->data.data + ITEM_MAX_HEADER_BYTES && !tail.size)
        return submit_value(request, queue, request->data.data + ITEM_MAX_HEADER_BYTES, data.size);

    char *room = buffer_reserve(&joined, ITEM_MAX_HEADER_BYTES + data.size + tail.size);
    if (!room)
        return -ENOMEM;

    room += ITEM_MAX_HEADER_BYTES;
    memcpy(mempcpy(room, data.at, data.size), tail.at, tail.size);
    int rc = submit_value(request, queue, room, data.size + tail.size);
    buffer_free(&joined);
    return rc;
}

static int submit_store(struct cache_call *call, weir_queue *queue)
{
    struct request *request = request_of(call);
    struct decision *decision = &request->decision;
    uint8_t key[KEYSPACE_MAX_KEY_BYTES];

    int rc =
        decision->action == ACTION_STORE
            ? keyspace_new_cas(&request->memcached_worker->service->keyspace, &decision->item.cas)
            : 0;
    if (rc < 0)
        return rc;

    if (decision->action != ACTION_DELETE && decision->item.ttl != TTL_EXPIRED)
        return submit_item(request, queue);
    return request->watch ? weir_queue_watch_delete(queue, request->watch, call)
                          : weir_queue_delete(queue, key, key_of(request, key), call);
}

static void on_written(struct cache_call *call, const weir_completion *completion)
{
    struct request *request = request_of(call);

    if (completion->result < 0)
        record_failure(request, completion->result);
    buffer_free(&request->data);
    request->done(request);
}

/* ---- Updates ---- */

static void on_update_read(struct cache_call *call, const weir_completion *completion);

static int submit_update_read(struct cache_call *call, weir_queue *queue)
{
    struct request *request = request_of(call);
    uint8_t key[KEYSPACE_MAX_KEY_BYTES];

    if (memory_quota_is_overdrawn())
        return -ENOMEM;

    int rc = request->watch ? 0
                            : weir_watch_new(request->memcached_worker->service->cache, key,
                                             key_of(request, key), &request->watch);
    return rc < 0 ? rc : weir_queue_watch_get(queue, request->watch, call);
}

static void try_update(struct request *request)
{
    call_cache(request, READS, submit_update_read, on_update_read);
}

static void lead_updates(struct request *request, struct request *last_follower)
{
    request->last_follower = last_follower;
    LIST_INSERT_HEAD(&request->memcached_worker->updates[request->key_hash % WORKER_BUCKETS],
                     request, update_entry);
    try_update(request);
}

/* A worker runs its updates of one key in turn. If they ran together, only one would succeed in
 * each round, and the rest would start over. */
static void begin_update(struct request *request)
{
    request->key_hash = hash_public(request->command.key, request->command.key_size);
    request->follower = NULL;

    struct request *leader =
        LIST_FIRST(&request->memcached_worker->updates[request->key_hash % WORKER_BUCKETS]);
    while (leader && leader->key_hash != request->key_hash)
        leader = LIST_NEXT(leader, update_entry);

    if (leader) {
        leader->last_follower->follower = request;
        leader->last_follower = request;
    } else {
        lead_updates(request, request);
    }
}

static void end_update(struct request *request)
{
    weir_watch_free(request->watch);
    request->watch = NULL;
    LIST_REMOVE(request, update_entry);
    if (request->follower)
        lead_updates(request->follower, request->last_follower);
    request->done(request);
}

static void on_updated(struct cache_call *call, const weir_completion *completion)
{
    struct request *request = request_of(call);

    if (completion->result == -ECANCELED) {
        try_update(request);
        return;
    }
    if (completion->result < 0)
        record_failure(request, completion->result);
    end_update(request);
}

static void on_update_read(struct cache_call *call, const weir_completion *completion)
{
    struct request *request = request_of(call);
    bool has_failed = completion->result < 0 && completion->result != -ENOENT;

    keep_old(request, completion->item);
    decide(request);
    if (has_failed)
        record_failure(request, completion->result);

    if (has_failed || request->decision.action == ACTION_NONE)
        end_update(request);
    else
        call_cache(request, WRITES, submit_store, on_updated);
}

/* ---- Reads ---- */

static int submit_read(struct cache_call *call, weir_queue *queue)
{
    uint8_t key[KEYSPACE_MAX_KEY_BYTES];

    if (request_of(call)->is_abandoned && request_of(call)->need == NEED_READ)
        return -ECANCELED;
    if (memory_quota_is_overdrawn())
        return -ENOMEM;
    return weir_queue_get_pinned(queue, key, key_of(request_of(call), key), call);
}

/* A read that fails is a miss. */
static void on_read(struct cache_call *call, const weir_completion *completion)
{
    struct request *request = request_of(call);

    keep_old(request, completion->item);
    decide(request);
    if (request->decision.action == ACTION_NONE)
        request->done(request);
    else
        begin_update(request);
}

/* ---- Flushes ---- */

static void flush(struct blocking_job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, job);
    struct keyspace *keyspace = &request->memcached_worker->service->keyspace;

    int rc = request->command.verb == VERB_FLUSH ? keyspace_flush(keyspace, request->command.ttl)
                                                 : keyspace_flush_if_due(keyspace);
    request->command.fixed_reply =
        rc == 0 ? REPLY_OK : "SERVER_ERROR the flush may not survive a restart";
}

static void on_flushed(struct blocking_job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, job);

    memcached_count(&request->memcached_worker->counters, MC_COUNT_FLUSHES,
                    request->command.verb == VERB_FLUSH);
    request->done(request);
}

void request_begin(struct request *request)
{
    if (!command_has_key(&request->command)) {
        request->job = (struct blocking_job){.work = flush, .done = on_flushed};
        blocking_worker_add(request->memcached_worker->worker->blocking_worker, &request->job);
    } else if (request->need == NEED_UPDATE) {
        begin_update(request);
    } else if (request->need == NEED_WRITE) {
        decide(request);
        call_cache(request, WRITES, submit_store, on_written);
    } else {
        call_cache(request, READS, submit_read, on_read);
    }
}

/* ---- Memory ---- */

struct request *request_new(struct memcached_worker *memcached_worker,
                            void (*done)(struct request *request), void *owner)
{
    struct request *request = SLIST_FIRST(&memcached_worker->spares);

    if (request) {
        SLIST_REMOVE_HEAD(&memcached_worker->spares, spare_entry);
        memcached_worker->spare_count--;
    } else if (!(request = calloc(1, sizeof *request))) {
        return NULL;
    }

    memory_quota_take(sizeof *request);
    request->memcached_worker = memcached_worker;
    request->done = done;
    request->owner = owner;
    request->is_abandoned = false;
    return request;
}

void request_free(struct request *request)
{
    if (!request)
        return;

    keep_old(request, NULL);
    if (request->data.capacity || request->data.has_failed)
        buffer_free(&request->data);
    memory_quota_return(sizeof *request);

    if (request->memcached_worker->spare_count == MOST_SPARES) {
        free(request);
    } else {
        request->memcached_worker->spare_count++;
        SLIST_INSERT_HEAD(&request->memcached_worker->spares, request, spare_entry);
    }
}

void request_free_spares(struct memcached_worker *memcached_worker)
{
    for (; memcached_worker->spare_count; memcached_worker->spare_count--) {
        struct request *request = SLIST_FIRST(&memcached_worker->spares);

        SLIST_REMOVE_HEAD(&memcached_worker->spares, spare_entry);
        free(request);
    }
}

void request_drop_value(struct request *request)
{
    keep_old(request, NULL);
}

struct chunk *request_take_chunk(struct request *request)
{
    weir_item *old = request->old;

    memory_quota_return(weir_item_size(old));
    request->old = NULL;
    return chunk_from_item(old);
}
