/* The calls that add a request to a queue. */
#include <stdlib.h>
#include <unistd.h>

#include "engine/api/get.h"
#include "engine/api/queue.h"
#include "engine/api/set.h"

enum { SUBMIT_BATCH = 16 };

/* The request to fill in and then claim; NULL if the queue is full. */
static struct request *next_request(const weir_queue *queue)
{
    return STAILQ_FIRST(&queue->unused);
}

static int check_room(const weir_queue *queue)
{
    int rc = queue_check(queue);
    return rc == 0 && !next_request(queue)
               ? fail(-EAGAIN, "the queue is full: collect completions first")
               : rc;
}

static int check_room_and_key(const weir_queue *queue, const void *key, size_t key_size)
{
    int rc = check_room(queue);
    return rc < 0 ? rc : cache_check_key(queue->cache, key, key_size);
}

static int check_room_and_watch(const weir_queue *queue, const weir_watch *watch)
{
    int rc = check_room(queue);
    return rc == 0 && (!watch || watch->cache != queue->cache)
               ? fail(-EINVAL, "the watch is NULL, or belongs to another cache")
               : rc;
}

static struct request *claim(weir_queue *queue, void *context)
{
    struct request *request = request_take_first(&queue->unused);

    queue->uncollected++;
    request->watch = NULL;
    request->completion = (weir_completion){.context = context};
    return request;
}

/* ---- Gets ---- */

static void on_get_done(struct get_op *get)
{
    struct request *request = CONTAINER_OF(get, struct request, get);

    if (request->watch)
        cas_after_get(request->watch, get);
    request->completion.item = item_of(get->value);
    request->completion.reader =
        get->goal == GET_READER ? read_take_reader(get, get->result) : NULL;
    request_complete(request, get->result);
}

static void start_or_finish(struct request *request, bool is_done)
{
    if (is_done)
        on_get_done(&request->get);
    else
        get_start(&request->get, request->queue->io, on_get_done);
}

void queue_begin_pending_gets(weir_queue *queue)
{
    for (queue->pending_count = 0; !STAILQ_EMPTY(&queue->pending);) {
        struct request *request = request_take_first(&queue->pending);
        start_or_finish(request, get_begin(&request->get));
    }
}

/* Returns the queue's own copy of the key, in the request that is to be claimed next. */
static const void *keep_key(weir_queue *queue, const void *key, size_t key_size)
{
    struct request *request = next_request(queue);

    if (key_size > SHORT_KEY_BYTES && !request->long_key)
        request->long_key = malloc(WEIR_MAX_KEY_SIZE);

    uint8_t *copy = key_size > SHORT_KEY_BYTES ? request->long_key : request->short_key;
    return copy ? memcpy(copy, key, key_size) : NULL;
}

static void prepare_get(struct request *request, const void *key, size_t key_size)
{
    weir_queue *queue = request->queue;

    lookup_prepare(&request->get.lookup, &queue->cache->read_context, key, (uint32_t)key_size);
    STAILQ_INSERT_TAIL(&queue->pending, request, link);

    /* The device can work on these while the caller prepares the next. */
    if (++queue->pending_count == SUBMIT_BATCH) {
        queue_begin_pending_gets(queue);
        io_queue_poll(queue->io, 0);
    }
}

static int add_get(weir_queue *queue, enum get_goal goal, const void *key, size_t key_size,
                   void *context)
{
    int rc = check_room_and_key(queue, key, key_size);
    if (rc < 0)
        return rc;

    key = keep_key(queue, key, key_size);
    if (!key)
        return fail_no_memory();

    next_request(queue)->get.goal = goal;
    rc = goal == GET_READER ? read_prepare_open(queue->cache, &next_request(queue)->get) : 0;
    if (rc == 0)
        prepare_get(claim(queue, context), key, key_size);
    return rc;
}

int weir_queue_get(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    return add_get(queue, GET_VALUE, key, key_size, context);
}

int weir_queue_get_pinned(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    return add_get(queue, GET_PINNED, key, key_size, context);
}

int weir_queue_watch_get(weir_queue *queue, weir_watch *watch, void *context)
{
    int rc = check_room_and_watch(queue, watch);
    if (rc < 0)
        return rc;

    struct request *request = claim(queue, context);
    request->get.goal = GET_VALUE;
    request->watch = watch;
    request->awaits_journal = cas_before_get(watch);
    prepare_get(request, watch->key, watch->key_size);
    return 0;
}

int weir_queue_open(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    return add_get(queue, GET_READER, key, key_size, context);
}

int weir_queue_read(weir_queue *queue, weir_reader *reader, void *buffer, size_t size,
                    uint64_t offset, void *context)
{
    int rc = check_room(queue);
    if (rc == 0 && (!reader || reader->cache != queue->cache))
        rc = fail(-EINVAL, "the reader is NULL, or belongs to another cache");
    if (rc == 0)
        rc = read_prepare_range(&next_request(queue)->get, reader, buffer, size, offset);
    if (rc < 0)
        return rc;

    struct request *request = claim(queue, context);
    start_or_finish(request, get_begin_reread(&request->get));
    return 0;
}

/* ---- Sets and deletes ---- */

static int complete_write(weir_queue *queue, void *context, int result)
{
    /* The caller must know before it adds a request that should follow this one. */
    if (result == -EAGAIN)
        return result;

    struct request *request = claim(queue, context);

    request->awaits_journal = true;
    request->message = result < 0 ? strdup(error_message()) : NULL;
    request_complete(request, result);
    return 0;
}

static int add_set(weir_queue *queue, const void *key, size_t key_size, const void *value,
                   size_t value_size, uint32_t ttl_seconds, unsigned flags, void *context)
{
    int rc = check_room_and_key(queue, key, key_size);
    if (rc < 0)
        return rc;

    /* Requests take effect in the order given. */
    queue_begin_pending_gets(queue);
    struct record record = write_describe(queue->cache, key, key_size, ttl_seconds);
    return complete_write(queue, context,
                          write_set(queue->cache, &record, value, value_size, NULL, flags));
}

int weir_queue_set(weir_queue *queue, const void *key, size_t key_size, const void *value,
                   size_t value_size, uint32_t ttl_seconds, void *context)
{
    return add_set(queue, key, key_size, value, value_size, ttl_seconds, 0, context);
}

int weir_queue_set_with(weir_queue *queue, const void *key, size_t key_size, const void *value,
                        size_t value_size, uint32_t ttl_seconds, unsigned flags, void *context)
{
    int rc = write_check_flags(flags);
    return rc < 0 ? rc
                  : add_set(queue, key, key_size, value, value_size, ttl_seconds,
                            flags | SET_REPORTS_DROP, context);
}

int weir_queue_delete(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    int rc = check_room_and_key(queue, key, key_size);
    if (rc < 0)
        return rc;

    queue_begin_pending_gets(queue);
    return complete_write(queue, context, write_delete(queue->cache, key, key_size, NULL, true));
}

static int add_watch_set(weir_queue *queue, weir_watch *watch, const void *value, size_t value_size,
                         uint32_t ttl_seconds, unsigned flags, void *context)
{
    int rc = check_room_and_watch(queue, watch);
    if (rc < 0)
        return rc;

    queue_begin_pending_gets(queue);
    return complete_write(queue, context, cas_set(watch, value, value_size, ttl_seconds, flags));
}

int weir_queue_watch_set(weir_queue *queue, weir_watch *watch, const void *value, size_t value_size,
                         uint32_t ttl_seconds, void *context)
{
    return add_watch_set(queue, watch, value, value_size, ttl_seconds, 0, context);
}

int weir_queue_watch_set_with(weir_queue *queue, weir_watch *watch, const void *value,
                              size_t value_size, uint32_t ttl_seconds, unsigned flags,
                              void *context)
{
    int rc = write_check_flags(flags);
    return rc < 0 ? rc
                  : add_watch_set(queue, watch, value, value_size, ttl_seconds,
                                  flags | SET_REPORTS_DROP, context);
}

int weir_queue_watch_delete(weir_queue *queue, weir_watch *watch, void *context)
{
    int rc = check_room_and_watch(queue, watch);
    if (rc < 0)
        return rc;

    queue_begin_pending_gets(queue);
    return complete_write(queue, context, cas_delete(watch, true));
}

/* ---- Blocking calls ---- */

static void make_call(struct blocking_job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, call.job);
    struct blocking_call *call = &request->call;

    if (call->kind == CALL_APPEND)
        call->result = weir_writer_append(call->writer, call->data, call->size);
    else if (call->kind == CALL_COMMIT)
        call->result = weir_writer_commit(call->writer);
    else
        call->result = weir_sync(request->queue->cache);
    request->message = call->result < 0 ? strdup(error_message()) : NULL;
}

static void complete_call(struct blocking_job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, call.job);

    request_complete(request, request->call.result);
}

static void notify_owner(void *context)
{
    const weir_queue *queue = context;

    notifier_signal(queue->jobs_notifier);
}

int queue_start_jobs(weir_queue *queue)
{
    if (queue->jobs)
        return 0;

    queue->jobs_notifier = notifier_new();
    if (queue->jobs_notifier < 0)
        return queue->jobs_notifier;

    struct job_thread *jobs = NULL;
    int rc = job_thread_new("weir-queue", notify_owner, queue, &jobs);
    if (rc == 0)
        rc = io_queue_watch(queue->io, queue->jobs_notifier);
    if (rc < 0) {
        job_thread_free(jobs);
        close(queue->jobs_notifier);
        return rc;
    }

    queue->jobs = jobs;
    return 0;
}

static int add_call(weir_queue *queue, struct blocking_call call, void *context)
{
    int rc = check_room(queue);
    if (rc == 0)
        rc = queue_start_jobs(queue);
    if (rc < 0)
        return rc;

    queue_begin_pending_gets(queue);
    struct request *request = claim(queue, context);
    request->call = call;
    request->call.job = (struct blocking_job){.work = make_call, .done = complete_call};
    job_thread_add(queue->jobs, &request->call.job);
    return 0;
}

int weir_queue_append(weir_queue *queue, weir_writer *writer, const void *data, size_t size,
                      void *context)
{
    return add_call(
        queue,
        (struct blocking_call){.kind = CALL_APPEND, .writer = writer, .data = data, .size = size},
        context);
}

int weir_queue_commit(weir_queue *queue, weir_writer *writer, void *context)
{
    return add_call(queue, (struct blocking_call){.kind = CALL_COMMIT, .writer = writer}, context);
}

int weir_queue_sync(weir_queue *queue, void *context)
{
    return add_call(queue, (struct blocking_call){.kind = CALL_SYNC}, context);
}
