/* An engine that keeps nothing, for measuring the benchmark itself. */
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "bench/engines/drivers.h"

struct session {
    size_t count;
    struct request *requests[];
};

static int open_engine(const struct engine_config *config, struct engine_facts *facts,
                       void **engine)
{
    (void)config;
    *facts = (struct engine_facts){.capacity_bytes = UINT64_MAX, .max_value_bytes = UINT64_MAX};
    *engine = NULL;
    return 0;
}

static int close_engine(void *engine)
{
    (void)engine;
    return 0;
}

static int connect_session(void *engine, unsigned depth, void **session)
{
    (void)engine;
    *session = calloc(1, sizeof(struct session) + depth * sizeof(struct request *));
    return *session ? 0 : fail_no_memory();
}

static int run(void *session, struct request *request)
{
    (void)session;
    request->outcome = request->direction == DIRECTION_READ ? OUTCOME_MISS : OUTCOME_DONE;
    return 0;
}

static int submit(void *handle, struct request *request)
{
    struct session *session = handle;

    session->requests[session->count++] = request;
    return run(session, request);
}

static int collect(void *handle, struct request **done, int timeout_ms)
{
    struct session *session = handle;
    size_t count = session->count;

    (void)timeout_ms;
    memcpy(done, session->requests, count * sizeof(struct request *));
    session->count = 0;
    return (int)count;
}

const struct driver null_driver = {
    .name = "null",
    .caveat = "It keeps nothing: its figures are the cost of the benchmark itself.",
    .keeps_nothing = true,
    .open = open_engine,
    .close = close_engine,
    .connect = connect_session,
    .disconnect = free,
    .run = run,
    .submit = submit,
    .collect = collect,
};
