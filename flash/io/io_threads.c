/* The I/O backend for systems without io_uring. Helper threads, started on demand, make the
 * devices' blocking calls. Each device has its own share of the threads, so one that hangs does not
 * hold up the others. */
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/thread.h"
#include "flash/io/io_backend.h"

enum { USUAL_MAX_THREADS = 64, LEAST_THREADS_PER_DEVICE = 4 };

struct share {
    unsigned admitted; /* requests that are waiting for a thread, or have one */
    struct io_request_list held_back;
};

struct threads_backend {
    struct io_backend backend;
    unsigned threads_per_device;
    unsigned max_threads; /* enough for every admitted request; 0 for IO_INLINE */
    unsigned thread_count;

    pthread_mutex_t lock;             /* guards the next six, and the eventfd's state */
    struct share shares[MAX_DEVICES]; /* by position */
    struct io_request_list waiting;
    struct io_request_list finished;
    unsigned unfinished;
    bool stopping;
    pthread_cond_t work_arrived;

    pthread_t threads[];
};

static struct threads_backend *threads_of(struct io_backend *backend)
{
    return CONTAINER_OF(backend, struct threads_backend, backend);
}

static struct io_request *take_first(struct io_request_list *list)
{
    struct io_request *request = STAILQ_FIRST(list);

    STAILQ_REMOVE_HEAD(list, in_backend);
    return request;
}

void io_request_perform(struct io_request *request)
{
    struct device *device = request->device;

    io_request_set_issued_ns(request, monotonic_ns());
    if (request->kind == IO_READ)
        request->moved =
            device->driver->read(device, request->buffer, request->size, request->offset);
    else if (request->kind == IO_WRITE)
        request->moved =
            device->driver->write(device, request->buffer, request->size, request->offset);
    else if (request->kind == IO_DISCARD)
        request->moved = device->driver->discard(device, request->size, request->offset);
    else
        request->moved = device->driver->sync(device);
    request->earliest_end_ns = request->latest_end_ns = monotonic_ns();
}

/* Called with the lock held, and releases it during the transfer. */
static void perform_and_report(struct threads_backend *pool, struct io_request *request)
{
    struct share *share = &pool->shares[request->device->position];

    pthread_mutex_unlock(&pool->lock);
    io_request_perform(request);
    pthread_mutex_lock(&pool->lock);

    if (STAILQ_EMPTY(&pool->finished) && pool->backend.fd >= 0)
        notifier_signal(pool->backend.fd);
    STAILQ_INSERT_TAIL(&pool->finished, request, in_backend);

    if (!STAILQ_EMPTY(&share->held_back)) {
        struct io_request *next = take_first(&share->held_back);
        STAILQ_INSERT_TAIL(&pool->waiting, next, in_backend);
    } else {
        share->admitted--;
        pool->unfinished--;
    }
}

static void *work(void *argument)
{
    struct threads_backend *pool = argument;

    pthread_mutex_lock(&pool->lock);
    while (!pool->stopping) {
        if (!STAILQ_EMPTY(&pool->waiting))
            perform_and_report(pool, take_first(&pool->waiting));
        else
            pthread_cond_wait(&pool->work_arrived, &pool->lock);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static void admit(struct threads_backend *pool, struct io_request *request)
{
    pool->shares[request->device->position].admitted++;
    if (++pool->unfinished > pool->thread_count && pool->thread_count < pool->max_threads &&
        thread_start(&pool->threads[pool->thread_count], "weir-io", work, pool) == 0)
        pool->thread_count++;

    /* Without a thread of its own, the request might wait behind a device that hangs. */
    if (pool->unfinished <= pool->thread_count)
        STAILQ_INSERT_TAIL(&pool->waiting, request, in_backend);
    else
        perform_and_report(pool, request);
}

static void threads_start(struct io_backend *backend, struct io_request *request)
{
    struct threads_backend *pool = threads_of(backend);
    struct share *share = &pool->shares[request->device->position];

    pthread_mutex_lock(&pool->lock);
    if (share->admitted < pool->threads_per_device)
        admit(pool, request);
    else
        STAILQ_INSERT_TAIL(&share->held_back, request, in_backend);
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_signal(&pool->work_arrived);
}

static struct io_request *threads_collect(struct io_backend *backend, uint64_t timeout_ns)
{
    struct threads_backend *pool = threads_of(backend);

    if (timeout_ns && backend->fd >= 0)
        wait_readable(backend->fd, timeout_ns);

    pthread_mutex_lock(&pool->lock);
    struct io_request *finished = STAILQ_FIRST(&pool->finished);
    if (finished && backend->fd >= 0)
        notifier_clear(backend->fd);
    STAILQ_INIT(&pool->finished);
    pthread_mutex_unlock(&pool->lock);
    return finished;
}

static void threads_free(struct io_backend *backend)
{
    struct threads_backend *pool = threads_of(backend);

    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->work_arrived);
    pthread_mutex_unlock(&pool->lock);

    for (unsigned i = 0; i < pool->thread_count; i++)
        pthread_join(pool->threads[i], NULL);
    if (backend->fd >= 0)
        close(backend->fd);
    free(pool);
}

static const struct io_backend_calls threads_calls = {
    .start = threads_start,
    .collect = threads_collect,
    .free = threads_free,
};

int io_threads_backend_new(const struct io_setup *setup, struct io_backend **backend)
{
    unsigned devices = MAX(setup->device_count, 1);
    unsigned threads_per_device = MAX(USUAL_MAX_THREADS / devices, LEAST_THREADS_PER_DEVICE);
    unsigned max_threads = setup->method == IO_INLINE ? 0 : devices * threads_per_device;

    struct threads_backend *pool = calloc(1, sizeof *pool + max_threads * sizeof(pthread_t));
    if (!pool)
        return fail_no_memory();

    int notifier = max_threads ? notifier_new() : -1;
    if (max_threads && notifier < 0) {
        free(pool);
        return notifier;
    }

    pool->backend = (struct io_backend){.calls = &threads_calls, .fd = notifier};
    pool->threads_per_device = threads_per_device;
    pool->max_threads = max_threads;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->work_arrived, NULL);
    for (unsigned position = 0; position < MAX_DEVICES; position++)
        STAILQ_INIT(&pool->shares[position].held_back);
    STAILQ_INIT(&pool->waiting);
    STAILQ_INIT(&pool->finished);
    *backend = &pool->backend;
    return 0;
}
