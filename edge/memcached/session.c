#include "edge/memcached/session.h"

#include <stdlib.h>

#include "edge/memcached/binary.h"
#include "edge/memcached/parse.h"
#include "edge/memcached/pipeline.h"
#include "edge/net/memory_quota.h"

enum { LINE_END_BYTES = 2, SMALL_BLOCK_BYTES = 16 * 1024 };

/* What the next bytes are. */
enum expecting {
    EXPECT_COMMAND,
    EXPECT_KEYS,         /* more of a classic get, all of whose line has arrived */
    EXPECT_BLOCK,        /* for `draft` */
    EXPECT_SKIPPED,      /* a block that is not wanted */
    EXPECT_END_OF_LINE,  /* the rest of a line that is too long */
    EXPECT_NOTHING_MORE, /* after quit */
};

struct session {
    struct pipeline pipeline;
    LIST_ENTRY(session) entry;
    enum expecting expecting;
    size_t left;           /* bytes of the keys or the block */
    size_t line_end_bytes; /* after the keys */
    size_t scanned;        /* bytes of an unfinished line already searched for its end */
    size_t taken; /* bytes at the front of the input that are parsed but not yet consumed */
    enum { PROTOCOL_UNKNOWN, PROTOCOL_TEXT, PROTOCOL_BINARY } protocol;
    bool is_stalled; /* input may be waiting for room in the pipeline */
    bool is_ending;  /* the server is stopping, so close after the present command */
    struct request *draft;
    struct command get; /* the multi-get that further keys belong to */
};

static void skip(struct string_view *input, size_t size)
{
    input->at += size;
    input->size -= size;
}

static struct request *draft(struct session *session)
{
    struct request *request = pipeline_draft(&session->pipeline);

    if (!request) {
        session->expecting = EXPECT_NOTHING_MORE;
        connection_abort(session->pipeline.connection);
    }
    return request;
}

static void add_reply(struct session *session, const char *fixed_reply, enum expecting next)
{
    struct request *request = draft(session);

    if (request) {
        request->command = (struct command){.verb = VERB_REPLY, .fixed_reply = fixed_reply};
        session->expecting = next;
        pipeline_add(&session->pipeline, request);
    }
}

/* ---- Data blocks ---- */

/* A refused set becomes a delete, because the key's older value must not be served afterwards. */
static void refuse_block(struct session *session, struct request *request, bool is_too_large)
{
    struct command *command = &request->command;
    bool deletes = command->verb == VERB_SET || command->is_meta;

    memcached_count(&session->pipeline.memcached_worker->counters,
                    is_too_large ? MC_COUNT_TOO_LARGE : MC_COUNT_NO_MEMORY, 1);
    command_refuse(command, is_too_large ? ERROR_TOO_LARGE : ERROR_NO_MEMORY);
    command->verb = deletes ? VERB_DELETE : VERB_REPLY;
    buffer_free(&request->data);
}

static void expect_block(struct session *session, struct request *request)
{
    static const char header_room[ITEM_MAX_HEADER_BYTES];
    const struct command *command = &request->command;
    bool is_too_large =
        command->data_bytes > session->pipeline.memcached_worker->service->max_data_bytes;

    session->left = (size_t)command->data_bytes + (command->is_binary ? 0 : LINE_END_BYTES);
    if (!command->fixed_reply &&
        (is_too_large || (session->left > SMALL_BLOCK_BYTES && memory_quota_is_spent())))
        refuse_block(session, request, is_too_large);

    if (command->fixed_reply) {
        session->expecting = EXPECT_SKIPPED;
        pipeline_add(&session->pipeline, request);
        return;
    }

    /* A large block takes memory only as it arrives. */
    (void)buffer_reserve(&request->data,
                         sizeof header_room + MIN(session->left, SMALL_BLOCK_BYTES));
    buffer_append(&request->data, header_room, sizeof header_room);
    session->draft = request;
    session->expecting = EXPECT_BLOCK;
}

static void end_block(struct session *session)
{
    struct request *request = session->draft;
    const struct buffer *data = &request->data;

    if (data->has_failed)
        refuse_block(session, request, false);
    else if (!request->command.is_binary &&
             memcmp(data->data + data->size - LINE_END_BYTES, "\r\n", LINE_END_BYTES) != 0)
        command_refuse(&request->command, "CLIENT_ERROR bad data chunk");

    session->draft = NULL;
    pipeline_add(&session->pipeline, request);
}

static void take_block(struct session *session, struct string_view *input)
{
    size_t size = MIN(input->size, session->left);

    /* Memory is checked again, because many clients may announce a block before any sends one. */
    if (session->draft && session->draft->data.size > SMALL_BLOCK_BYTES &&
        memory_quota_is_overdrawn()) {
        struct request *request = session->draft;

        refuse_block(session, request, false);
        session->draft = NULL;
        session->expecting = EXPECT_SKIPPED;
        pipeline_add(&session->pipeline, request);
    }

    if (session->draft)
        buffer_append(&session->draft->data, input->at, size);
    skip(input, size);
    session->left -= size;
    if (session->left)
        return;

    session->expecting = EXPECT_COMMAND;
    if (session->draft)
        end_block(session);
}

/* ---- Binary requests ---- */

/* Returns false if it needs more input. */
static bool take_binary_request(struct session *session, struct string_view *input)
{
    struct request *request = draft(session);
    bool is_last = false;

    size_t size = request ? binary_parse(*input, &request->command, &is_last) : 0;
    if (!size) {
        request_free(request);
        return false;
    }

    skip(input, size);
    if (request->command.has_data) {
        /* An empty value is complete already, and no further input may come. */
        expect_block(session, request);
        take_block(session, input);
    } else {
        session->expecting = is_last ? EXPECT_NOTHING_MORE : EXPECT_COMMAND;
        pipeline_add(&session->pipeline, request);
    }
    return true;
}

/* ---- Lines ---- */

static void take_key(struct session *session, struct string_view *input)
{
    struct string_view keys = {input->at, session->left};
    struct request *request = draft(session);
    if (!request)
        return;

    parse_next_key(&keys, &session->get, &request->command);
    skip(input, session->left - keys.size + (keys.size ? 0 : session->line_end_bytes));
    session->left = keys.size;
    session->expecting = keys.size ? EXPECT_KEYS : EXPECT_COMMAND;
    pipeline_add(&session->pipeline, request);
}

/* `size` includes the line end. */
static void take_whole_line(struct session *session, struct string_view *input, size_t size)
{
    size_t end_bytes = size > 1 && input->at[size - 2] == '\r' ? 2 : 1;
    struct request *request = draft(session);
    if (!request)
        return;

    struct string_view keys =
        parse_line((struct string_view){input->at, size - end_bytes}, &request->command);
    skip(input, keys.size ? (size_t)(keys.at - input->at) : size);
    if (keys.size) {
        memcpy(&session->get, &request->command, offsetof(struct command, key));
        session->expecting = EXPECT_KEYS;
        session->left = keys.size;
        session->line_end_bytes = end_bytes;
    }

    if (request->command.verb == VERB_QUIT) {
        session->expecting = EXPECT_NOTHING_MORE;
        request_free(request);
    } else if (request->command.has_data) {
        expect_block(session, request);
    } else {
        pipeline_add(&session->pipeline, request);
    }
}

/* Returns false if it needs more input. */
static bool take_line(struct session *session, struct string_view *input)
{
    size_t size = MIN(input->size, SESSION_MAX_LINE_BYTES);
    const char *end = memchr(input->at + session->scanned, '\n', size - session->scanned);

    session->scanned = 0;
    if (end)
        take_whole_line(session, input, (size_t)(end + 1 - input->at));
    else if (size == SESSION_MAX_LINE_BYTES ||
             (size > CONNECTION_INPUT_BYTES && memory_quota_is_spent()))
        add_reply(session, "CLIENT_ERROR line too long", EXPECT_END_OF_LINE);
    else
        session->scanned = size;
    return !session->scanned;
}

static void skip_to_end_of_line(struct session *session, struct string_view *input)
{
    const char *end = memchr(input->at, '\n', input->size);

    skip(input, end ? (size_t)(end + 1 - input->at) : input->size);
    session->expecting = end ? EXPECT_COMMAND : EXPECT_END_OF_LINE;
}

/* Returns false if it cannot go on for now. */
static bool take(struct session *session, struct string_view *input)
{
    session->is_stalled = !pipeline_has_room(&session->pipeline);
    if (session->is_stalled)
        return false;

    switch (session->expecting) {
    case EXPECT_COMMAND:
        if (session->protocol == PROTOCOL_UNKNOWN)
            session->protocol =
                (uint8_t)input->at[0] == BINARY_REQUEST_MAGIC ? PROTOCOL_BINARY : PROTOCOL_TEXT;
        return session->protocol == PROTOCOL_BINARY ? take_binary_request(session, input)
                                                    : take_line(session, input);
    case EXPECT_KEYS:
        take_key(session, input);
        break;
    case EXPECT_BLOCK:
    case EXPECT_SKIPPED:
        take_block(session, input);
        break;
    case EXPECT_END_OF_LINE:
        skip_to_end_of_line(session, input);
        break;
    case EXPECT_NOTHING_MORE:
        skip(input, input->size);
    }
    return true;
}

/* ---- The connection ---- */

static void resume_or_close(struct session *session)
{
    struct connection *connection = session->pipeline.connection;

    if (session->is_stalled) {
        if (pipeline_has_room(&session->pipeline))
            connection_replay(connection);
    } else if ((session->expecting == EXPECT_NOTHING_MORE || connection->has_input_ended ||
                (session->is_ending && session->expecting == EXPECT_COMMAND)) &&
               pipeline_is_empty(&session->pipeline)) {
        connection_close(connection);
    }
}

/* Clients keep idle connections in pools, so only one that holds much memory has a time limit. */
static void set_limits(const struct session *session)
{
    struct connection *connection = session->pipeline.connection;
    size_t held = session->draft ? session->draft->data.size : session->scanned;

    connection->input_limit = session->scanned ? SESSION_MAX_LINE_BYTES : CONNECTION_INPUT_BYTES;
    connection_set_timeout(connection, held > SMALL_BLOCK_BYTES && !session->is_stalled
                                           ? connection->connections->stall_ms
                                           : 0);
}

static size_t on_receive(void *context, const uint8_t *data, size_t size)
{
    struct session *session = context;
    struct string_view input = {(const char *)data + session->taken, size - session->taken};

    session->is_stalled = false;
    while (input.size && take(session, &input))
        continue;

    size_t taken = size - input.size;
    memcached_count(&session->pipeline.memcached_worker->counters, MC_COUNT_BYTES_READ,
                    taken - session->taken);
    set_limits(session);
    resume_or_close(session);

    /* Consuming input moves all that remains, which is too costly for a few keys of a long line. */
    session->taken = session->is_stalled && taken < input.size ? taken : 0;
    return taken - session->taken;
}

static void on_drained(void *context)
{
    struct session *session = context;

    pipeline_advance(&session->pipeline);
    resume_or_close(session);
}

static void on_timed_out(void *context)
{
    connection_abort(((struct session *)context)->pipeline.connection);
}

static void on_wind_down(void *context)
{
    struct session *session = context;

    session->is_ending = true;
    resume_or_close(session);
}

static void on_progress(struct pipeline *pipeline)
{
    struct session *session = CONTAINER_OF(pipeline, struct session, pipeline);

    if (pipeline->connection) {
        resume_or_close(session);
    } else if (!pipeline_is_busy(pipeline)) {
        request_free(session->draft);
        pipeline_destroy(pipeline);
        free(session);
    }
}

static void on_closed(void *context)
{
    struct session *session = context;

    memcached_count(&session->pipeline.memcached_worker->counters, MC_COUNT_CURRENT_CONNECTIONS,
                    UINT64_MAX);
    LIST_REMOVE(session, entry);
    pipeline_abandon(&session->pipeline);
    on_progress(&session->pipeline);
}

void session_begin(struct memcached_worker *memcached_worker, struct connection *connection)
{
    static const struct connection_handler handler = {.receive = on_receive,
                                                      .drained = on_drained,
                                                      .timed_out = on_timed_out,
                                                      .wind_down = on_wind_down,
                                                      .closed = on_closed};
    struct session *session = calloc(1, sizeof *session);

    if (!session) {
        connection_abort(connection);
        return;
    }
    pipeline_init(&session->pipeline, memcached_worker, connection, on_progress);
    memcached_count(&memcached_worker->counters, MC_COUNT_CURRENT_CONNECTIONS, 1);
    memcached_count(&memcached_worker->counters, MC_COUNT_CONNECTIONS, 1);
    LIST_INSERT_HEAD(&memcached_worker->sessions, session, entry);
    connection_attach(connection, &handler, session);
}

void sessions_close(struct memcached_worker *memcached_worker)
{
    for (struct session *session = LIST_FIRST(&memcached_worker->sessions), *next; session;
         session = next) {
        next = LIST_NEXT(session, entry);
        connection_close(session->pipeline.connection);
        connection_attach(session->pipeline.connection, NULL, NULL);
        on_closed(session);
    }
}
