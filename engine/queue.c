/* weir_queue: requests in flight from one thread, and their completions. */
#include <stdlib.h>

#include "engine/errands.h"
#include "engine/read.h"
#include "engine/write.h"

enum { MAX_DEPTH = 4096, SHORT_KEY_BYTES = 96 };

struct request {
    weir_completion completion;
    weir_queue *queue;
    struct request *next;
    bool awaits_journal;
    char *message;     /* of a failure */
    uint8_t *long_key; /* or else in `short_key`, while a get waits for a device */
    uint8_t short_key[SHORT_KEY_BYTES];
    struct errand errand;
    struct get get;
};

struct weir_queue {
    weir *cache;
    struct io_queue *io;
    struct errands *errands; /* made for the first */
    unsigned errands_out;
    unsigned uncollected;
    struct request *unused;
    struct request *first_finished;
    struct request *last_finished;
    struct request requests[];
};

int weir_queue_new(weir *cache, unsigned depth, weir_queue **result)
{
    static const struct io_setup no_devices = {.method = IO_THREADS};

    if (!result)
        return fail(-EINVAL, "weir_queue_new: the place for the queue is NULL");
    *result = NULL;

    int rc = cache_check(cache);
    if (rc < 0)
        return rc;
    if (depth < 1 || depth > MAX_DEPTH)
        return fail(-EINVAL, "a queue's depth must be from 1 to %d, not %u", MAX_DEPTH, depth);

    weir_queue *queue = calloc(1, sizeof *queue + depth * sizeof(struct request));
    if (!queue)
        return fail_no_memory();

    queue->cache = cache;
    for (unsigned i = depth; i--;) {
        queue->requests[i].queue = queue;
        queue->requests[i].next = queue->unused;
        queue->unused = &queue->requests[i];
    }

    rc = io_queue_new(cache->volume ? &cache->volume->io_setup : &no_devices, depth, &queue->io);
    if (rc < 0)
        free(queue);
    else
        *result = queue;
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

static void complete(struct request *request, ssize_t result)
{
    weir_queue *queue = request->queue;

    request->completion.result = result;
    request->next = NULL;
    *(queue->first_finished ? &queue->last_finished->next : &queue->first_finished) = request;
    queue->last_finished = request;
}

/* ---- Gets ---- */

static void complete_get(struct request *request, ssize_t result)
{
    struct get *get = &request->get;

    free(request->long_key);
    request->long_key = NULL;
    request->completion.item = item_of(get->value);
    request->completion.reader = get->goal == GET_VERSION ? read_take_reader(get, result) : NULL;
    complete(request, result);
}

static void on_get_done(struct get *get)
{
    complete_get(CONTAINER_OF(get, struct request, get), get->result);
}

static bool keep_key(struct request *request)
{
    struct lookup *lookup = &request->get.lookup;
    uint8_t *copy = request->short_key;

    if (lookup->key_size > SHORT_KEY_BYTES)
        copy = request->long_key = malloc(lookup->key_size);
    if (copy)
        lookup->key = memcpy(copy, lookup->key, lookup->key_size);
    return copy != NULL;
}

static int pursue(struct request *request, bool is_settled)
{
    struct get *get = &request->get;

    if (is_settled) {
        on_get_done(get);
    } else if (!get->is_looking_up || keep_key(request)) {
        get_start(get, request->queue->io, on_get_done);
    } else {
        get_cancel(get);
        complete_get(request, -ENOMEM);
    }
    return 0;
}

static int add_get(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    struct request *request = claim(queue, context);
    return pursue(request,
                  get_begin(&request->get, &queue->cache->sources, key, (uint32_t)key_size));
}

int weir_queue_get(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    int rc = check_room_and_key(queue, key, key_size);
    if (rc < 0)
        return rc;

    queue->unused->get.goal = GET_VALUE;
    return add_get(queue, key, key_size, context);
}

int weir_queue_open(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    int rc = check_room_and_key(queue, key, key_size);
    if (rc == 0)
        rc = read_prepare_open(queue->cache, &queue->unused->get);
    return rc < 0 ? rc : add_get(queue, key, key_size, context);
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
    return pursue(request, get_begin_reread(&request->get));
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
    return rc < 0 ? rc
                  : complete_write(
                        queue, context,
                        write_set(queue->cache, key, key_size, value, value_size, ttl_seconds));
}

int weir_queue_delete(weir_queue *queue, const void *key, size_t key_size, void *context)
{
    int rc = check_room_and_key(queue, key, key_size);
    if (rc < 0)
        return rc;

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
    if (timeout_ns && !queue->first_finished)
        wait_readable(io_queue_fd(queue->io), timeout_ns);
    complete_errands(queue);
}

static void wait_for_completion(weir_queue *queue, int timeout_ms)
{
    if (queue->first_finished || !queue->uncollected || timeout_ms == 0) {
        make_progress(queue, 0);
        return;
    }

    uint64_t deadline_ns =
        timeout_ms < 0 ? UINT64_MAX : monotonic_ns() + (uint64_t)timeout_ms * NS_PER_MS;
    for (uint64_t now = 0;
         !queue->first_finished && (timeout_ms < 0 || (now = monotonic_ns()) < deadline_ns);)
        make_progress(queue, deadline_ns - now);
}

static weir_completion collect(weir_queue *queue)
{
    struct request *request = queue->first_finished;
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
    queue->first_finished = request->next;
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

    wait_for_completion(queue, timeout_ms);
    while (queue->first_finished && (unsigned)collected < capacity)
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
    errands_free(queue->errands);
    io_queue_free(queue->io);
    free(queue);
}
