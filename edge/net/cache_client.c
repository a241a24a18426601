#include "edge/net/cache_client.h"

#include <poll.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/net/memory_quota.h"

/* Items are copies: small batches keep them in the processor's cache until they are used. */
enum { QUEUE_DEPTH = 256, BATCH = 32 };

/* The longest wait for memory outlasts the time that it takes to drop stalled clients. */
enum { MEMORY_LOOK_MS = 2, MEMORY_WAIT_MS = 2000 };

/* Reads under way may bring this much into a thread's own memory, beside its share of the ration.
 * A long value is in memory twice while it is read: in the device's buffers and in its place. */
enum { OWN_READING_BYTES = 2 * 1024 * 1024, COPIES = 2 };

STAILQ_HEAD(call_list, call);

struct calls {
    struct loop *loop;
    weir_queue *queue;
    struct watch watch;
    struct task task;
    struct call_list waiting;
    unsigned submitted;

    struct call_list paced;
    size_t loop_count;
    size_t reading_bytes;      /* the sum of `most_bytes` over the submitted calls */
    uint64_t starved_since_ms; /* 0 if the ration had room at the last look */
    struct timer memory_look;
};

static bool has_memory_for(struct calls *calls, const struct call *call)
{
    if (!call->most_bytes)
        return true;

    uint64_t left = ration_left_for_reads();
    if (left) {
        calls->starved_since_ms = 0;
        return calls->reading_bytes < OWN_READING_BYTES ||
               calls->reading_bytes - OWN_READING_BYTES < left / COPIES / calls->loop_count;
    }

    uint64_t now_ms = loop_now_ms(calls->loop);
    if (!calls->starved_since_ms)
        calls->starved_since_ms = now_ms;
    if (now_ms - calls->starved_since_ms >= MEMORY_WAIT_MS)
        return !calls->reading_bytes;

    if (!calls->memory_look.is_set)
        loop_set_timer(calls->loop, &calls->memory_look, MEMORY_LOOK_MS);
    return false;
}

/* The list whose first call may be submitted now, or NULL. */
static struct call_list *ready_list(struct calls *calls)
{
    const struct call *paced = STAILQ_FIRST(&calls->paced);

    if (calls->submitted == QUEUE_DEPTH)
        return NULL;
    if (!STAILQ_EMPTY(&calls->waiting))
        return &calls->waiting;
    return paced && has_memory_for(calls, paced) ? &calls->paced : NULL;
}

static void submit_batch(struct calls *calls)
{
    struct call_list *list = NULL;

    for (unsigned count = 0; count < BATCH && (list = ready_list(calls)); count++) {
        struct call *call = STAILQ_FIRST(list);

        STAILQ_REMOVE_HEAD(list, entry);
        int rc = call->submit(call, calls->queue);
        if (rc == 0) {
            calls->submitted++;
            calls->reading_bytes += call->most_bytes;
        } else {
            call->done(call, &(weir_completion){.context = call, .result = rc});
        }
    }
}

static void serve_queue(struct task *task)
{
    struct calls *calls = CONTAINER_OF(task, struct calls, task);
    weir_completion completions[BATCH];

    submit_batch(calls);

    int count = weir_queue_wait(calls->queue, completions, BATCH, 0);
    for (int i = 0; i < count; i++) {
        struct call *call = completions[i].context;

        calls->submitted--;
        calls->reading_bytes -= call->most_bytes;
        call->done(call, &completions[i]);
    }

    /* The queue's descriptor may be relied on only after a wait that gave nothing. */
    if ((count > 0 && calls->submitted) || ready_list(calls))
        loop_defer(calls->loop, task);
}

static void on_queue_ready(struct watch *watch, unsigned events)
{
    struct calls *calls = CONTAINER_OF(watch, struct calls, watch);

    (void)events;
    loop_defer(calls->loop, &calls->task);
}

static void on_memory_look(struct timer *timer)
{
    struct calls *calls = CONTAINER_OF(timer, struct calls, memory_look);

    loop_defer(calls->loop, &calls->task);
}

void calls_add_paced(struct calls *calls, struct call *call)
{
    STAILQ_INSERT_TAIL(&calls->paced, call, entry);
    loop_defer(calls->loop, &calls->task);
}

void calls_add(struct calls *calls, struct call *call)
{
    call->most_bytes = 0;
    STAILQ_INSERT_TAIL(&calls->waiting, call, entry);
    loop_defer(calls->loop, &calls->task);
}

bool calls_are_idle(const struct calls *calls)
{
    return !calls->submitted && STAILQ_EMPTY(&calls->waiting) && STAILQ_EMPTY(&calls->paced);
}

int calls_new(struct loop *loop, weir *cache, size_t loop_count, struct calls **calls)
{
    struct calls *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->loop = loop;
    made->task.run = serve_queue;
    made->watch.ready = on_queue_ready;
    made->loop_count = loop_count;
    made->memory_look.run = on_memory_look;
    STAILQ_INIT(&made->waiting);
    STAILQ_INIT(&made->paced);

    int rc = weir_queue_new(cache, QUEUE_DEPTH, &made->queue);
    if (rc == 0) {
        made->watch.fd = weir_queue_fd(made->queue);
        rc = made->watch.fd < 0 ? made->watch.fd : loop_watch(loop, &made->watch, POLLIN);
    }
    if (rc < 0)
        calls_free(made);
    else
        *calls = made;
    return rc;
}

void calls_free(struct calls *calls)
{
    if (!calls)
        return;

    (void)loop_watch(calls->loop, &calls->watch, 0);
    loop_cancel(&calls->task);
    loop_clear_timer(&calls->memory_look);
    weir_queue_free(calls->queue);
    free(calls);
}
