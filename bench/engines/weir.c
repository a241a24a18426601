/* Weir, through its public interface alone: the blocking calls at depth 1, and a queue beyond. */
#include "engine/weir.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "base/units.h"
#include "bench/engines/drivers.h"

struct session {
    weir *cache;
    weir_queue *queue; /* NULL at depth 1 */
    unsigned depth;
    weir_completion completions[];
};

static int checked(int rc)
{
    return rc < 0 ? fail(rc, "%s", weir_error()) : rc;
}

static uint64_t statistic(weir *cache, const char *name)
{
    uint64_t value = 0;

    return weir_stat(cache, name, &value) == 0 ? value : 0;
}

static void describe(const struct cache_setup *setup, weir *cache, struct engine_facts *facts)
{
    char *text = facts->settings;
    const size_t capacity = sizeof facts->settings;

    facts->capacity_bytes = statistic(cache, "capacity_bytes");
    facts->max_value_bytes = statistic(cache, "max_value_bytes");
    (void)snprintf(facts->version, sizeof facts->version, "Weir %s", weir_version());
    (void)snprintf(text, capacity, "Weir %s; %s of memory; ", weir_version(),
                   format_size(cache_setup_memory_bytes(setup)).text);

    size_t length = strlen(text);
    if (cache_setup_device_count(setup) == 0)
        (void)snprintf(text + length, capacity - length, "no flash");
    else
        (void)snprintf(text + length, capacity - length, "%s of flash in segments of %s; %s; %s",
                       format_size(statistic(cache, "device_bytes")).text,
                       format_size(statistic(cache, "segment_bytes")).text,
                       statistic(cache, "io_uring") ? "io_uring" : "pread and pwrite",
                       statistic(cache, "direct_io") ? "direct I/O" : "buffered I/O");

    for (size_t i = 0; weir_option_name(i); i++) {
        const char *given = cache_setup_given(setup, weir_option_name(i));

        length = strlen(text);
        if (given)
            (void)snprintf(text + length, capacity - length, "; %s=%s", weir_option_name(i), given);
    }
}

static int open_engine(const struct engine_config *config, struct engine_facts *facts,
                       void **engine)
{
    weir_options *options = cache_setup_options(config->cache);
    weir *cache = NULL;

    weir_options_set_clock(options, config->now_seconds, config->clock_context);
    weir_options_set_device_observer(options, config->observe_write, config->observe_discard,
                                     config->observer_context);

    int rc = cache_setup_open(config->cache, &cache);
    if (rc < 0)
        return rc;

    describe(config->cache, cache, facts);
    *engine = cache;
    return 0;
}

static int close_engine(void *engine)
{
    return checked(weir_close(engine));
}

static int drain(void *engine, bool flush)
{
    return checked(flush ? weir_flush(engine) : weir_sync(engine));
}

static int flush_engine(void *engine)
{
    return checked(weir_flush(engine));
}

static struct engine_progress progress(void *engine)
{
    return (struct engine_progress){
        .flash_bytes_written = statistic(engine, "flash_bytes_written"),
        .filtered_bytes = statistic(engine, "filtered_bytes"),
        .unwritten_bytes = statistic(engine, "unwritten_bytes"),
        .has_filled = statistic(engine, "full") || statistic(engine, "evicted_segments"),
    };
}

static size_t statistics(void *engine, struct statistic *list)
{
    size_t count = 0;

    for (; count < ENGINE_MAX_STATISTICS && weir_stat_name(count); count++) {
        const char *name = weir_stat_name(count);

        list[count] =
            (struct statistic){name, statistic(engine, name), weir_stat_is_counter(count)};
    }
    return count;
}

static int connect_session(void *engine, unsigned depth, void **handle)
{
    struct session *session = calloc(1, sizeof *session + depth * sizeof *session->completions);

    if (!session)
        return fail_no_memory();

    session->cache = engine;
    session->depth = depth;
    int rc = depth > 1 ? checked(weir_queue_new(engine, depth, &session->queue)) : 0;
    if (rc < 0) {
        free(session);
        return rc;
    }
    *handle = session;
    return 0;
}

static void disconnect(void *handle)
{
    struct session *session = handle;

    weir_queue_free(session->queue);
    free(session);
}

/* Releases the item. */
static int complete(struct request *request, int result, weir_item *item)
{
    request->outcome = OUTCOME_DONE;
    if (item) {
        request_hit(request, weir_item_data(item), weir_item_size(item));
        weir_item_release(item);
    } else if (result == -ENOENT && request->direction == DIRECTION_READ) {
        request->outcome = OUTCOME_MISS;
    } else if (result == -EFBIG && request->direction == DIRECTION_WRITE) {
        request->outcome = OUTCOME_REFUSED;
    } else if (result < 0) {
        return fail(result, "a %s failed: %s", direction_name(request->direction), weir_error());
    }
    return 0;
}

static int run(void *handle, struct request *request)
{
    weir *cache = ((struct session *)handle)->cache;
    weir_item *item = NULL;
    int result = 0;

    if (request->direction == DIRECTION_READ)
        result = weir_get(cache, request->key, request->key_size, &item);
    else if (request->direction == DIRECTION_WRITE)
        result = weir_set(cache, request->key, request->key_size, request->value,
                          request->value_size, request->ttl_seconds);
    else
        result = weir_delete(cache, request->key, request->key_size);
    return complete(request, result, item);
}

static int submit(void *handle, struct request *request)
{
    weir_queue *queue = ((struct session *)handle)->queue;

    if (request->direction == DIRECTION_READ)
        return checked(weir_queue_get(queue, request->key, request->key_size, request));
    if (request->direction == DIRECTION_WRITE)
        return checked(weir_queue_set(queue, request->key, request->key_size, request->value,
                                      request->value_size, request->ttl_seconds, request));
    return checked(weir_queue_delete(queue, request->key, request->key_size, request));
}

static int collect(void *handle, struct request **done, int timeout_ms)
{
    struct session *session = handle;
    int count =
        checked(weir_queue_wait(session->queue, session->completions, session->depth, timeout_ms));
    int result = count;

    for (int i = 0; i < count; i++) {
        const weir_completion *completion = &session->completions[i];

        done[i] = completion->context;
        int rc = complete(done[i], (int)completion->result, completion->item);
        if (rc < 0)
            result = rc;
    }
    return result;
}

const struct driver weir_driver = {
    .name = "weir",
    .reports_writes = true,
    .open = open_engine,
    .close = close_engine,
    .drain = drain,
    .flush = flush_engine,
    .progress = progress,
    .statistics = statistics,
    .connect = connect_session,
    .disconnect = disconnect,
    .run = run,
    .submit = submit,
    .collect = collect,
};
