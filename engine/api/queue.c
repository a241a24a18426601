#include "engine/api/queue.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { MAX_DEPTH = 4096 };

int weir_queue_new(weir *cache, unsigned depth, weir_queue **queue)
{
    return weir_queue_new_with(cache, depth, 0, queue);
}

int weir_queue_new_with(weir *cache, unsigned depth, unsigned flags, weir_queue **queue)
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
    if (flags & ~(unsigned)WEIR_QUEUE_NO_WAIT)
        return fail(-EINVAL, "a queue takes no flag but WEIR_QUEUE_NO_WAIT, and was given 0x%x",
                    flags);

    weir_queue *made = calloc(1, sizeof *made + depth * sizeof(struct request));
    if (!made)
        return fail_no_memory();

    made->cache = cache;
    made->never_waits = flags & WEIR_QUEUE_NO_WAIT;
    STAILQ_INIT(&made->unused);
    STAILQ_INIT(&made->pending);
    STAILQ_INIT(&made->finished);
    STAILQ_INIT(&made->uncommitted);
    STAILQ_INIT(&made->committing);
    for (unsigned i = 0; i < depth; i++) {
        made->requests[i].queue = made;
        STAILQ_INSERT_TAIL(&made->unused, &made->requests[i], link);
    }

    rc = io_queue_new(cache->volume ? &cache->volume->io_setup : &no_devices, depth, &made->io);
    if (rc < 0)
        free(made);
    else
        *queue = made;
    return rc;
}

/* ---- Committing the journal ---- */

/* Completes the requests with the result of their commit. One that has failed keeps its error. */
static void acknowledge(struct request_list *list, int rc, const char *message)
{
    while (!STAILQ_EMPTY(list)) {
        struct request *request = request_take_first(list);
        ssize_t result = request->completion.result;

        if (rc < 0 && result >= 0)
            request->message = strdup(message);
        request->awaits_journal = false;
        request_complete(request, result < 0 || rc == 0 ? result : rc);
    }
}

static void commit_journal(struct blocking_job *job)
{
    weir_queue *queue = CONTAINER_OF(job, weir_queue, commit);

    queue->commit_result = journal_commit(queue->cache->object_map.journal);
    if (queue->commit_result < 0)
        (void)snprintf(queue->commit_message, sizeof queue->commit_message, "%s", error_message());
}

static void on_committed(struct blocking_job *job)
{
    weir_queue *queue = CONTAINER_OF(job, weir_queue, commit);

    acknowledge(&queue->committing, queue->commit_result, queue->commit_message);
}

/* One commit serves all requests so far. Most have entered nothing in the journal, and complete at
 * once. Any write may meet a stalled device, so it is left to the job thread unless the caller may
 * block. */
static void commit_requests(weir_queue *queue, bool may_block)
{
    struct journal *journal = queue->cache->object_map.journal;

    if (STAILQ_EMPTY(&queue->uncommitted))
        return;

    if (journal_try_commit(journal) == 0) {
        acknowledge(&queue->uncommitted, 0, NULL);
    } else if (may_block || queue_start_jobs(queue) < 0) {
        int rc = journal_commit(journal);
        acknowledge(&queue->uncommitted, rc, error_message());
    } else if (STAILQ_EMPTY(&queue->committing)) {
        STAILQ_CONCAT(&queue->committing, &queue->uncommitted);
        queue->commit = (struct blocking_job){.work = commit_journal, .done = on_committed};
        job_thread_add(queue->jobs, &queue->commit);
    }
}

/* ---- Collecting ---- */

static void make_progress(weir_queue *queue, uint64_t timeout_ns)
{
    if (!queue->jobs || job_thread_is_idle(queue->jobs)) {
        io_queue_poll(queue->io, timeout_ns);
        return;
    }

    io_queue_poll(queue->io, 0);
    if (timeout_ns && STAILQ_EMPTY(&queue->finished))
        wait_readable(io_queue_fd(queue->io), timeout_ns);
    if (job_thread_has_finished(queue->jobs)) {
        notifier_clear(queue->jobs_notifier);
        job_thread_collect(queue->jobs);
    }
}

static void wait_for_completion(weir_queue *queue, int timeout_ms)
{
    bool may_block = timeout_ms < 0 || !queue->never_waits;

    commit_requests(queue, may_block);
    if (!STAILQ_EMPTY(&queue->finished) || !queue->uncollected || timeout_ms == 0) {
        make_progress(queue, 0);
        commit_requests(queue, may_block);
        return;
    }

    uint64_t deadline_ns =
        timeout_ms < 0 ? UINT64_MAX : monotonic_ns() + (uint64_t)timeout_ms * NS_PER_MS;
    for (uint64_t now = 0; STAILQ_EMPTY(&queue->finished) &&
                           (timeout_ms < 0 || (now = monotonic_ns()) < deadline_ns);) {
        make_progress(queue, deadline_ns - now);
        commit_requests(queue, may_block);
    }
}

static weir_completion collect(weir_queue *queue)
{
    struct request *request = request_take_first(&queue->finished);
    ssize_t result = request->completion.result;

    if (request->message)
        error_set("%s", request->message);
    else if (result < 0 && result != -ENOENT)
        (void)fail_system((int)result, "a queued request failed");

    free(request->message);
    request->message = NULL;
    STAILQ_INSERT_HEAD(&queue->unused, request, link);
    queue->uncollected--;
    return request->completion;
}

int weir_queue_wait(weir_queue *queue, weir_completion *completions, unsigned capacity,
                    int timeout_ms)
{
    int collected = 0;

    int rc = queue_check(queue);
    if (rc < 0)
        return rc;
    if (!completions && capacity)
        return fail(-EINVAL, "weir_queue_wait: the array of completions is NULL");

    queue_begin_pending_gets(queue);
    wait_for_completion(queue, timeout_ms);
    while (!STAILQ_EMPTY(&queue->finished) && (unsigned)collected < capacity)
        completions[collected++] = collect(queue);
    return collected;
}

int weir_queue_fd(weir_queue *queue)
{
    int rc = queue_check(queue);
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
    while (!STAILQ_EMPTY(&queue->unused))
        free(request_take_first(&queue->unused)->long_key);
    if (queue->jobs) {
        job_thread_free(queue->jobs);
        close(queue->jobs_notifier);
    }
    io_queue_free(queue->io);
    free(queue);
}
