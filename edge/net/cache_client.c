#include "edge/net/cache_client.h"

#include <poll.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/net/memory_quota.h"

/* A get copies its value. With small batches the copy is still in the CPU cache when it is used. */
enum { QUEUE_DEPTH = CACHE_CLIENT_DEPTH, BATCH = 32 };

/* A read waits for memory for longer than it takes to drop stalled clients and so free some. */
enum { MEMORY_CHECK_MS = 2, MEMORY_WAIT_MS = 2000 };

/* Reads in flight may take this much of each thread's own memory, on top of its share of the quota.
 * A large value is in memory twice while it is read: in the device's buffers and in its
 * destination. */
enum { OWN_READING_BYTES = 2 * 1024 * 1024, COPIES = 2 };

struct cache_client {
    struct loop *loop;
    weir_queue *queue; /* NULL once it has disconnected */
    bool is_disconnecting;
    struct watch watch;
    struct task task;
    struct call_list waiting;
    unsigned submitted;

    struct call_list paced;
    size_t loop_count;
    size_t reading_bytes;      /* the sum of `most_bytes` over the submitted calls */
    uint64_t starved_since_ms; /* 0 if the quota had room at the last check */
    struct timer memory_check;
};

static bool has_memory_for(struct cache_client *cache_client, const struct cache_call *call)
{
    if (!call->most_bytes || cache_client->is_disconnecting)
        return true;

    uint64_t left = memory_quota_left_for_reads();
    if (left) {
        cache_client->starved_since_ms = 0;
        return cache_client->reading_bytes < OWN_READING_BYTES ||
               cache_client->reading_bytes - OWN_READING_BYTES <
                   left / COPIES / cache_client->loop_count;
    }

    uint64_t now_ms = loop_now_ms(cache_client->loop);
    if (!cache_client->starved_since_ms)
        cache_client->starved_since_ms = now_ms;
    if (now_ms - cache_client->starved_since_ms >= MEMORY_WAIT_MS)
        return !cache_client->reading_bytes;

    if (!cache_client->memory_check.is_set)
        loop_set_timer(cache_client->loop, &cache_client->memory_check, MEMORY_CHECK_MS);
    return false;
}

/* The list whose first call may be submitted now, or NULL. */
static struct call_list *ready_list(struct cache_client *cache_client)
{
    const struct cache_call *paced = STAILQ_FIRST(&cache_client->paced);

    if (cache_client->submitted == QUEUE_DEPTH)
        return NULL;
    if (!STAILQ_EMPTY(&cache_client->waiting))
        return &cache_client->waiting;
    return paced && has_memory_for(cache_client, paced) ? &cache_client->paced : NULL;
}

static void submit_batch(struct cache_client *cache_client)
{
    struct call_list *list = NULL;

    for (unsigned count = 0; count < BATCH && (list = ready_list(cache_client)); count++) {
        struct cache_call *call = STAILQ_FIRST(list);

        STAILQ_REMOVE_HEAD(list, entry);
        int rc =
            cache_client->is_disconnecting ? -ESHUTDOWN : call->submit(call, cache_client->queue);
        if (rc == 0) {
            cache_client->submitted++;
            cache_client->reading_bytes += call->most_bytes;
        } else {
            call->done(call, &(weir_completion){.context = call, .result = rc});
        }
    }
}

static void serve_queue(struct task *task)
{
    struct cache_client *cache_client = CONTAINER_OF(task, struct cache_client, task);
    weir_completion completions[BATCH];

    submit_batch(cache_client);

    int count =
        cache_client->queue ? weir_queue_wait(cache_client->queue, completions, BATCH, 0) : 0;
    for (int i = 0; i < count; i++) {
        struct cache_call *call = completions[i].context;

        cache_client->submitted--;
        cache_client->reading_bytes -= call->most_bytes;
        call->done(call, &completions[i]);
    }

    /* The queue's descriptor may be relied on only after a wait that gave nothing. */
    if ((count > 0 && cache_client->submitted) || ready_list(cache_client))
        loop_defer(cache_client->loop, task);
}

static void on_queue_ready(struct watch *watch, unsigned events)
{
    struct cache_client *cache_client = CONTAINER_OF(watch, struct cache_client, watch);

    (void)events;
    loop_defer(cache_client->loop, &cache_client->task);
}

static void on_memory_check(struct timer *timer)
{
    struct cache_client *cache_client = CONTAINER_OF(timer, struct cache_client, memory_check);

    loop_defer(cache_client->loop, &cache_client->task);
}

void cache_client_add_paced(struct cache_client *cache_client, struct cache_call *call)
{
    STAILQ_INSERT_TAIL(&cache_client->paced, call, entry);
    loop_defer(cache_client->loop, &cache_client->task);
}

void cache_client_resume_paced(struct cache_client *cache_client, struct call_list *calls)
{
    STAILQ_CONCAT(calls, &cache_client->paced);
    STAILQ_CONCAT(&cache_client->paced, calls);
    loop_defer(cache_client->loop, &cache_client->task);
}

void cache_client_add(struct cache_client *cache_client, struct cache_call *call)
{
    call->most_bytes = 0;
    STAILQ_INSERT_TAIL(&cache_client->waiting, call, entry);
    loop_defer(cache_client->loop, &cache_client->task);
}

bool cache_client_is_idle(const struct cache_client *cache_client)
{
    return !cache_client->submitted && STAILQ_EMPTY(&cache_client->waiting) &&
           STAILQ_EMPTY(&cache_client->paced);
}

bool cache_client_disconnect(struct cache_client *cache_client)
{
    cache_client->is_disconnecting = true;
    if (!cache_client_is_idle(cache_client)) {
        loop_defer(cache_client->loop, &cache_client->task);
        return false;
    }

    (void)loop_watch(cache_client->loop, &cache_client->watch, 0);
    weir_queue_free(cache_client->queue);
    cache_client->queue = NULL;
    return true;
}

bool cache_client_is_connected(const struct cache_client *cache_client)
{
    return !cache_client->is_disconnecting;
}

int cache_client_new(struct loop *loop, weir *cache, size_t loop_count,
                     struct cache_client **cache_client)
{
    struct cache_client *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->loop = loop;
    made->task.run = serve_queue;
    made->watch.ready = on_queue_ready;
    made->loop_count = loop_count;
    made->memory_check.run = on_memory_check;
    STAILQ_INIT(&made->waiting);
    STAILQ_INIT(&made->paced);

    int rc = weir_queue_new_with(cache, QUEUE_DEPTH, WEIR_QUEUE_NO_WAIT, &made->queue);
    if (rc == 0) {
        made->watch.fd = weir_queue_fd(made->queue);
        rc = made->watch.fd < 0 ? made->watch.fd : loop_watch(loop, &made->watch, POLLIN);
    }
    if (rc < 0)
        cache_client_free(made);
    else
        *cache_client = made;
    return rc;
}

void cache_client_free(struct cache_client *cache_client)
{
    if (!cache_client)
        return;

    (void)loop_watch(cache_client->loop, &cache_client->watch, 0);
    task_cancel(&cache_client->task);
    loop_clear_timer(&cache_client->memory_check);
    weir_queue_free(cache_client->queue);
    free(cache_client);
}
