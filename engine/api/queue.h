/* Defines weir_queue. queue.c makes one and collects its completions, and queue_submit.c adds
 * requests to it. */
#pragma once

#include <sys/queue.h>

#include "base/error.h"
#include "base/job_thread.h"
#include "engine/api/cas.h"

enum { SHORT_KEY_BYTES = 96 };

/* An append, a commit or a sync, which the queue's job thread runs. */
struct blocking_call {
    enum { CALL_APPEND, CALL_COMMIT, CALL_SYNC } kind;
    weir_writer *writer;
    const void *data;
    size_t size;
    int result;
    struct blocking_job job;
};

struct request {
    weir_completion completion;
    weir_queue *queue;
    STAILQ_ENTRY(request) link;
    bool awaits_journal;
    char *message;     /* of a failure */
    weir_watch *watch; /* of a get, or NULL */
    uint8_t *long_key; /* made for the first key that needs it */
    uint8_t short_key[SHORT_KEY_BYTES];
    struct blocking_call call;
    struct get_op get;
};

STAILQ_HEAD(request_list, request);

struct weir_queue {
    weir *cache;
    bool never_waits; /* WEIR_QUEUE_NO_WAIT */
    struct io_queue *io;
    struct job_thread *jobs; /* started for the first blocking call */
    int jobs_notifier;       /* with `jobs`: readable while it has finished jobs */
    unsigned uncollected;
    struct request_list unused;
    struct request_list pending; /* gets that wait, so that their buckets are fetched together */
    unsigned pending_count;
    struct request_list finished;

    /* Finished requests that await the journal: those that no commit covers yet, and those that
     * `commit` does. The job thread writes `commit_result` and `commit_message`. */
    struct request_list uncommitted;
    struct request_list committing;
    struct blocking_job commit;
    int commit_result;
    char commit_message[ERROR_MESSAGE_BYTES];

    struct request requests[];
};

static inline int queue_check(const weir_queue *queue)
{
    return queue ? cache_check(queue->cache) : fail(-EINVAL, "the queue is NULL");
}

static inline struct request *request_take_first(struct request_list *list)
{
    struct request *request = STAILQ_FIRST(list);

    STAILQ_REMOVE_HEAD(list, link);
    return request;
}

static inline void request_complete(struct request *request, ssize_t result)
{
    weir_queue *queue = request->queue;
    struct request_list *list = request->awaits_journal ? &queue->uncommitted : &queue->finished;

    request->completion.result = result;
    STAILQ_INSERT_TAIL(list, request, link);
}

/* Starts the job thread, unless it runs already. */
int queue_start_jobs(weir_queue *queue);

void queue_begin_pending_gets(weir_queue *queue);
