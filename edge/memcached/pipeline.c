#include "edge/memcached/pipeline.h"

#include "edge/memcached/binary.h"
#include "edge/memcached/stats.h"
#include "edge/net/memory_quota.h"
#include "edge/net/read_quota.h"

enum { MOST_BEGUN = 64, FIRST_RECENT_BYTES = 256 * 1024 };

void pipeline_init(struct pipeline *pipeline, struct memcached_worker *memcached_worker,
                   struct connection *connection, void (*progressed)(struct pipeline *pipeline))
{
    *pipeline = (struct pipeline){.memcached_worker = memcached_worker,
                                  .connection = connection,
                                  .progressed = progressed,
                                  .recent_bytes = FIRST_RECENT_BYTES};
    STAILQ_INIT(&pipeline->begun);
    STAILQ_INIT(&pipeline->order.held);
}

void pipeline_destroy(struct pipeline *pipeline)
{
    request_free(pipeline->waiting);
    for (struct request *request = STAILQ_FIRST(&pipeline->begun), *next; request; request = next) {
        next = STAILQ_NEXT(request, entry);
        request_free(request);
    }
}

void pipeline_abandon(struct pipeline *pipeline)
{
    pipeline->connection = NULL;
    for (struct request *request = STAILQ_FIRST(&pipeline->begun); request;
         request = STAILQ_NEXT(request, entry)) {
        request->is_abandoned = true;
        if (request->is_finished)
            request_drop_value(request);
    }
}

bool pipeline_has_room(const struct pipeline *pipeline)
{
    unsigned count = pipeline->begun_count;

    return !pipeline->waiting &&
           (!count ||
            (count < MOST_BEGUN && count * pipeline->recent_bytes < read_quota_allowance() &&
             !memory_quota_is_spent()));
}

bool pipeline_is_busy(const struct pipeline *pipeline)
{
    unsigned unfinished = 0;

    for (unsigned need = 0; need < NEED_KINDS; need++)
        unfinished += pipeline->unfinished[need];
    return unfinished;
}

/* ---- Answering ---- */

static void send_report(struct pipeline *pipeline, const struct command *command)
{
    struct buffer answer = {0};

    stats_answer(pipeline->memcached_worker->service, command, &answer);
    if (answer.has_failed)
        connection_abort(pipeline->connection);
    else
        output_copy(connection_output(pipeline->connection), answer.data, answer.size);
    memcached_count(&pipeline->memcached_worker->counters, MC_COUNT_BYTES_WRITTEN, answer.size);
    buffer_free(&answer);
}

static void send_reply(struct pipeline *pipeline, struct request *request)
{
    struct output *output = connection_output(pipeline->connection);
    char line[REPLY_MAX_LINE_BYTES];
    struct reply reply = request->command.is_binary
                             ? binary_compose(&request->command, &request->decision, line)
                             : reply_compose(&request->command, &request->decision, line);

    output_copy(output, line, reply.line_size);
    if (reply.data.size <= OUTPUT_LONGEST_COPIED_BYTES) {
        output_copy(output, reply.data.at, reply.data.size);
    } else {
        struct chunk *chunk = request_take_chunk(request);

        if (chunk)
            output_share(output, chunk, reply.data.at, reply.data.size);
        else
            output->has_failed = true;
        chunk_release(chunk);
    }
    output_copy(output, reply.ending.at, reply.ending.size);
    memcached_count(&pipeline->memcached_worker->counters, MC_COUNT_BYTES_WRITTEN,
                    reply.line_size + reply.data.size + reply.ending.size);
}

static void answer(struct pipeline *pipeline, struct request *request)
{
    const struct command *command = &request->command;

    if (command->fixed_reply) {
        send_reply(pipeline, request);
    } else if (command_has_key(command)) {
        memcached_count_command(&pipeline->memcached_worker->counters, command, &request->decision);
        send_reply(pipeline, request);
    } else {
        send_report(pipeline, command);
    }
}

static void answer_finished(struct pipeline *pipeline)
{
    struct request *request = NULL;

    while ((request = STAILQ_FIRST(&pipeline->begun)) && request->is_finished &&
           connection_has_room(pipeline->connection)) {
        STAILQ_REMOVE_HEAD(&pipeline->begun, entry);
        pipeline->begun_count--;
        answer(pipeline, request);
        request_free(request);
    }
}

/* ---- Beginning ---- */

static void begin(struct pipeline *pipeline, struct request *request)
{
    const struct command *command = &request->command;

    STAILQ_INSERT_TAIL(&pipeline->begun, request, entry);
    pipeline->begun_count++;
    pipeline->is_within_get =
        command->verb == VERB_GET && command_is_classic(command) && !command->is_last_key;

    request->is_finished = request->need == NEED_NOTHING;
    if (!request->is_finished) {
        pipeline->unfinished[request->need]++;
        request->order = &pipeline->order;
        request_begin(request);
    }
}

static bool may_begin(const struct pipeline *pipeline, enum need need)
{
    const unsigned *unfinished = pipeline->unfinished;

    if (unfinished[NEED_EXCLUSIVE] || (unfinished[NEED_UPDATE] && !pipeline->is_within_get))
        return false;
    if (need == NEED_EXCLUSIVE)
        return !pipeline_is_busy(pipeline);

    /* A read that turns into an update reads the item again, so later writes must wait for it. */
    return (need != NEED_WRITE && need != NEED_UPDATE) || !unfinished[NEED_READ_MOSTLY];
}

static void begin_due_flush(struct pipeline *pipeline)
{
    struct request *request = pipeline_draft(pipeline);

    if (!request) {
        connection_abort(pipeline->connection);
        return;
    }
    request->command = (struct command){.verb = VERB_DUE_FLUSH, .is_quiet = true};
    request->need = NEED_EXCLUSIVE;
    begin(pipeline, request);
}

static void begin_waiting(struct pipeline *pipeline)
{
    struct request *request = pipeline->waiting;

    if (!request || !may_begin(pipeline, request->need))
        return;

    if (!keyspace_is_flush_due(&pipeline->memcached_worker->service->keyspace)) {
        pipeline->waiting = NULL;
        begin(pipeline, request);
    } else if (may_begin(pipeline, NEED_EXCLUSIVE)) {
        begin_due_flush(pipeline);
    }
}

void pipeline_advance(struct pipeline *pipeline)
{
    begin_waiting(pipeline);
    answer_finished(pipeline);
}

void pipeline_add(struct pipeline *pipeline, struct request *request)
{
    request->need = rules_need(&request->command);
    pipeline->waiting = request;
    pipeline_advance(pipeline);
}

static void on_done(struct request *request)
{
    struct pipeline *pipeline = request->owner;
    size_t faded = pipeline->recent_bytes - pipeline->recent_bytes / 16;

    request->is_finished = true;
    pipeline->unfinished[request->need]--;
    pipeline->recent_bytes = MAX(faded, weir_item_size(request->old));
    if (pipeline->connection)
        pipeline_advance(pipeline);
    else
        request_drop_value(request);
    pipeline->progressed(pipeline);
}

struct request *pipeline_draft(struct pipeline *pipeline)
{
    return request_new(pipeline->memcached_worker, on_done, pipeline);
}
