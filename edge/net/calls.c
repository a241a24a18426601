#include "edge/net/calls.h"

#include <poll.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"

/* Items are copies: small batches keep them in the processor's cache until they are used. */
enum { QUEUE_DEPTH = 256, BATCH = 32 };

struct calls {
    struct loop *loop;
    weir_queue *queue;
    struct watch watch;
    struct task task;
    STAILQ_HEAD(, call) waiting;
    unsigned submitted;
};

static bool can_submit(const struct calls *calls)
{
    return !STAILQ_EMPTY(&calls->waiting) && calls->submitted < QUEUE_DEPTH;
}

static void submit_batch(struct calls *calls)
{
    for (unsigned count = 0; count < BATCH && can_submit(calls); count++) {
        struct call *call = STAILQ_FIRST(&calls->waiting);

        STAILQ_REMOVE_HEAD(&calls->waiting, entry);
        int rc = call->submit(call, calls->queue);
        if (rc == 0)
            calls->submitted++;
        else
            call->done(call, &(weir_completion){.context = call, .result = rc});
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
        call->done(call, &completions[i]);
    }

    /* The queue's descriptor may be relied on only after a wait that gave nothing. */
    if ((count > 0 && calls->submitted) || can_submit(calls))
        loop_defer(calls->loop, task);
}

static void on_queue_ready(struct watch *watch, unsigned events)
{
    struct calls *calls = CONTAINER_OF(watch, struct calls, watch);

    (void)events;
    loop_defer(calls->loop, &calls->task);
}

void calls_add(struct calls *calls, struct call *call)
{
    STAILQ_INSERT_TAIL(&calls->waiting, call, entry);
    loop_defer(calls->loop, &calls->task);
}

bool calls_are_idle(const struct calls *calls)
{
    return !calls->submitted && STAILQ_EMPTY(&calls->waiting);
}

int calls_new(struct loop *loop, weir *cache, struct calls **calls)
{
    struct calls *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->loop = loop;
    made->task.run = serve_queue;
    made->watch.ready = on_queue_ready;
    STAILQ_INIT(&made->waiting);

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
    weir_queue_free(calls->queue);
    free(calls);
}
