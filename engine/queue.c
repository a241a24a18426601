/* weir_queue: requests in flight from one thread, and their completions. */
#include <stdlib.h>

#include "engine/errands.h"
#include "engine/read.h"
#include "engine/write.h"

enum { MAX_DEPTH = 4096, SHORT_KEY_BYTES = 96, SUBMIT_BATCH = 16 };

struct request {
    weir_completion completion;
    weir_queue *queue;
    struct request *next;
    bool awaits_journal;
    char *message;     /* of a failure */
    uint8_t *long_key; /* made for the first key that needs it */
    uint8_t short_key[SHORT_KEY_BYTES];
    struct errand errand;
    struct get get;
};

struct request_list {
    struct request *first;
    struct request *last;
};

struct weir_queue {
    weir *cache;
    struct io_queue *io;
    struct errands *errands; /* made for the first */
    unsigned errands_out;
    unsigned uncollected;
    struct request *unused;
    struct request_list
        aimed; /* gets that wait, so that their index buckets are fetched together */
    unsigned aimed_count;
    struct request_list finished;
    struct request requests[];
};

int weir_queue_new(weir *cache, unsigned depth, weir_queue **queue)
{
    static const struct io_setup no_devices = {.method = IO_THREADS};

    if (!queue)
        return fail(-EINVAL, "weir_queue_new: the place for the queue is NULL");
    *queue = NULL;

    int rc = cache_check(cache);
    if (rc < 0)
        return rc;
    if (depth < 1 || depth > MAX_DEPTH)
        return fail(-EINVAL, "a queue's depth must be from 1 to %d, not %u", MAX_DEPTH, depth);

    weir_queue *made = calloc(1, sizeof *made + depth * sizeof(struct request));
    if (!made)
        return fail_no_memory();

    made->cache = cache;
    for (unsigned i = depth; i--;) {
        made->requests[i].queue = made;
        made->requests[i].next = made->unused;
        made->unused = &made->requests[i];
    }

    rc = io_queue_new(cache->volume ? &cache->volume->io_setup : &no_devices, depth, &made->io);
    if (rc < 0)
        free(made);
    else
        *queue = made;
    return rc;
}

static int check_queue(const weir_queue *queue)
{
    return queue ? cache_check(queue->cache) : fail(-EINVAL, "the queue is NULL");
}

/* On success, `queue->unused` is the request to fill in and then claim. */
static int check_room(const weir_queue *queue)
{
    int rc = check_queue(queue);
    return rc == 0 && !queue->unused ? fail(-EAGAIN, "the queue is full: collect completions first")
                                     : rc;
}

static int check_room_and_key(const weir_queue *queue, const void *key, size_t key_size)
{
    int rc = check_room(queue);
    return rc < 0 ? rc : cache_check_key(queue->cache, key, key_size);
}

static struct request *claim(weir_queue *queue, void *context)
{
    struct request *request = queue->unused;

    queue->unused = request->next;
    queue->uncollected++;
    request->completion = (weir_completion){.context = context};
    return request;
}

static void list_append(struct request_list *list, struct request *request)
{
    request->next = NULL;
    *(list->first ? &list->last->next : &list->first) = request;
    list->last = request;
}

static struct request *list_take(struct request_list *list)
{
    struct request *request = list->first;

    list->first = request->next;
    return request;
}

static void complete(struct request *request, ssize_t result)
{
    request->completion.result = result;
    list_append(&request->queue->finished, request);
}

/* ---- Gets ---- */

static void on_get_done(struct get *get)
{
    struct request *request = CONTAINER_OF(get, struct request, get);

    request->completion.item = item_of(get->value);
    request->completion.reader =
        get->goal == GET_VERSION ? read_take_reader(get, get->result) : NULL;
    complete(request, get->result);
}

static void pursue(struct request *request, bool is_settled)
{
    if (is_settled)
        on_get_done(&request->get);
    else
        get_start(&request->get, request->queue->io, on_get_done);
}

static void begin_aimed_gets(weir_queue *queue)
{
    for (queue->aimed_count = 0; queue->aimed.first;) {
        struct request *request = list_take(&queue->aimed);
        pursue(request, get_begin(&request->get));
    }
}

/* Returns the queue's own copy of the key, in the request that is to be claimed next. */
static const void *keep_key(weir_queue *queue, const void *key, size_t key_size)
{
    struct request *request = queue->unused;

    if (key_size > SHORT_KEY_BYTES && !request->long_key)
        request->long_key = malloc(WEIR_MAX_KEY_SIZE);

    uint8_t *copy = key_size > SHORT_KEY_BYTES ? request->long_key : request->short_key;
    return copy ? memcpy(copy, key, key_size) : NULL;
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

    queue->unused->get.goal = goal;
    rc = goal == GET_VERSION ? read_prepare_open(queue->cache, &queue->unused->get) : 0;
    if (rc < 0)
        return rc;

    struct request *request = claim(queue, context);
    lookup_aim(&request->get.lookup, &queue->cache->sources, key, (uint32_t)key_size);
    list_append(&queue->aimed, request);

    /* The device can work on these while the caller prepares the next. */
    if (++queue->aimed_count == SUBMIT_BATCH) {
        begin_aimed_gets(queue);
        io_queue_poll(queue->io, 0);
    }
    return 0;
}

int weir_queue_get(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    return add_get(queue, GET_VALUE, key, key_size, context);
}

int weir_queue_open(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    return add_get(queue, GET_VERSION, key, key_size, context);
}

int weir_queue_read(weir_queue *queue, weir_reader *reader, void *buffer, size_t size,
                    uint64_t offset, void *context)
{
    int rc = check_room(queue);
    if (rc == 0 && (!reader || reader->cache != queue->cache))
        rc = fail(-EINVAL, "the reader is NULL, or belongs to another cache");
    if (rc == 0)
        rc = read_prepare_range(&queue->unused->get, reader, buffer, size, offset);
    if (rc < 0)
        return rc;

    struct request *request = claim(queue, context);
    pursue(request, get_begin_reread(&request->get));
    return 0;
}

/* ---- Sets and deletes ---- */

static int complete_write(weir_queue *queue, void *context, int result)
{
    struct request *request = claim(queue, context);

    request->awaits_journal = true;
    request->message = result < 0 ? strdup(error_message()) : NULL;
    complete(request, result);
    return 0;
}

int weir_queue_set(weir_queue *queue, const void *key, size_t key_size, const void *value,
                   size_t value_size, uint32_t ttl_seconds, void *context)
{
    int rc = check_room_and_key(queue, key, key_size);
    if (rc < 0)
        return rc;

    /* Requests take effect in the order given. */
    begin_aimed_gets(queue);
    return complete_write(queue, context,
                          write_set(queue->cache, key, key_size, value, value_size, ttl_seconds));
}

int weir_queue_delete(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    int rc = check_room_and_key(queue, key, key_size);
    if (rc < 0)
        return rc;

    begin_aimed_gets(queue);
    write_delete(queue->cache, key, key_size);
    return complete_write(queue, context, 0);
}

/* ---- Errands ---- */

static int hire_errands(weir_queue *queue)
{
    struct errands *errands = NULL;

    int rc = errands_new(queue->cache, &errands);
    if (rc == 0)
        rc = io_queue_watch(queue->io, errands_fd(errands));
    if (rc < 0)
        errands_free(errands);
    else
        queue->errands = errands;
    return rc;
}

static int add_errand(weir_queue *queue, struct errand errand, void *context)
{
    int rc = check_room(queue);
    if (rc == 0 && !queue->errands)
        rc = hire_errands(queue);
    if (rc < 0)
        return rc;

    begin_aimed_gets(queue);
    struct request *request = claim(queue, context);
    request->errand = errand;
    queue->errands_out++;
    errands_add(queue->errands, &request->errand);
    return 0;
}

int weir_queue_append(weir_queue *queue, weir_writer *writer, const void *data, size_t size,
                      void *context)
{
    return add_errand(
        queue, (struct errand){.kind = ERRAND_APPEND, .writer = writer, .data = data, .size = size},
        context);
}

int weir_queue_commit(weir_queue *queue, weir_writer *writer, void *context)
{
    return add_errand(queue, (struct errand){.kind = ERRAND_COMMIT, .writer = writer}, context);
}

int weir_queue_sync(weir_queue *queue, void *context)
{
    return add_errand(queue, (struct errand){.kind = ERRAND_SYNC}, context);
}

static void complete_errands(weir_queue *queue)
{
    for (struct errand *errand = errands_take_finished(queue->errands); errand;
         errand = errand->next) {
        struct request *request = CONTAINER_OF(errand, struct request, errand);

        queue->errands_out--;
        request->message = errand->message;
        complete(request, errand->result);
    }
}

/* ---- Collecting ---- */

static void make_progress(weir_queue *queue, uint64_t timeout_ns)
{
    if (!queue->errands_out) {
        io_queue_poll(queue->io, timeout_ns);
        return;
    }

    io_queue_poll(queue->io, 0);
    if (timeout_ns && !queue->finished.first)
        wait_readable(io_queue_fd(queue->io), timeout_ns);
    complete_errands(queue);
}

static void wait_for_completion(weir_queue *queue, int timeout_ms)
{
    if (queue->finished.first || !queue->uncollected || timeout_ms == 0) {
        make_progress(queue, 0);
        return;
    }

    uint64_t deadline_ns =
        timeout_ms < 0 ? UINT64_MAX : monotonic_ns() + (uint64_t)timeout_ms * NS_PER_MS;
    for (uint64_t now = 0;
         !queue->finished.first && (timeout_ms < 0 || (now = monotonic_ns()) < deadline_ns);)
        make_progress(queue, deadline_ns - now);
}

static weir_completion collect(weir_queue *queue)
{
    struct request *request = list_take(&queue->finished);
    ssize_t *result = &request->completion.result;

    if (request->message)
        error_set("%s", request->message);
    else if (*result < 0 && *result != -ENOENT)
        (void)fail_system((int)*result, "a queued request failed");

    /* The first of a batch writes the journal for all. */
    if (request->awaits_journal)
        *result = write_acknowledge(queue->cache, (int)*result);

    free(request->message);
    request->message = NULL;
    request->awaits_journal = false;
    request->next = queue->unused;
    queue->unused = request;
    queue->uncollected--;
    return request->completion;
}

int weir_queue_wait(weir_queue *queue, weir_completion *completions, unsigned capacity,
                    int timeout_ms)
{
    int collected = 0;

    int rc = check_queue(queue);
    if (rc < 0)
        return rc;
    if (!completions && capacity)
        return fail(-EINVAL, "weir_queue_wait: the array of completions is NULL");

    begin_aimed_gets(queue);
    wait_for_completion(queue, timeout_ms);
    while (queue->finished.first && (unsigned)collected < capacity)
        completions[collected++] = collect(queue);
    return collected;
}

int weir_queue_fd(weir_queue *queue)
{
    int rc = check_queue(queue);
    return rc < 0 ? rc : io_queue_fd(queue->io);
}

void weir_queue_free(weir_queue *queue)
{
    weir_completion completion;

    if (!queue || cache_check(queue->cache) < 0)
        return;

    while (weir_queue_wait(queue, &completion, 1, -1) == 1) {
        weir_item_release(completion.item);
        weir_reader_close(completion.reader);
    }
    for (struct request *request = queue->unused; request; request = request->next)
        free(request->long_key);
    errands_free(queue->errands);
    io_queue_free(queue->io);
    free(queue);
}
