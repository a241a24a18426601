#include "tools/replay/replay.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/error.h"
#include "tools/lib/report/terminal.h"
#include "tools/replay/value_tracker.h"

enum { ROWS_BETWEEN_CLOCK_READS = 1024 };

/* A write budget is a rate, so a trace without times is given some. */
enum { ASSUMED_ROWS_PER_SECOND = 1000 };

#define SECONDS_BETWEEN_STATUS 0.25

struct replay {
    struct trace *trace;
    struct trace_request request;
    struct replay_result *result;
    bool (*should_stop)(void);

    weir *cache;
    weir_queue *queue;
    uint64_t max_value_bytes;
    bool assumes_times;
    struct value_tracker tracker;

    /* Seconds since the first request. Relaxed: the cache's threads need nothing else with it. */
    _Atomic uint64_t clock_seconds;
};

static uint64_t read_clock(void *context)
{
    struct replay *replay = context;

    return atomic_load_explicit(&replay->clock_seconds, memory_order_relaxed);
}

static double wall_seconds(void)
{
    return (double)monotonic_ns() / 1e9;
}

/* Waits for the one request in the queue, given what adding it returned, and returns its result. */
static int complete(struct replay *replay, int rc, weir_item **item)
{
    weir_completion completion;

    if (rc < 0)
        return rc;
    do
        rc = weir_queue_wait(replay->queue, &completion, 1, -1);
    while (rc == 0 || rc == -EINTR);
    if (rc < 0)
        return rc;

    if (item)
        *item = completion.item;
    return (int)completion.result;
}

static int remove_value(struct replay *replay)
{
    const struct trace_request *request = &replay->request;

    int rc = value_tracker_remove(&replay->tracker, request);
    if (rc < 0)
        return rc;

    rc = weir_queue_delete(replay->queue, request->key, request->key_size, NULL);
    return complete(replay, rc, NULL);
}

static int store_value(struct replay *replay)
{
    const struct trace_request *request = &replay->request;
    const void *value = NULL;

    /* All that a refused set does is to remove the older value, which needs no value made. */
    if (request->value_bytes > replay->max_value_bytes) {
        replay->result->oversized_values++;
        return remove_value(replay);
    }

    int rc = value_tracker_store(&replay->tracker, request, &value);
    if (rc < 0)
        return rc;

    rc = weir_queue_set(replay->queue, request->key, request->key_size, value, request->value_bytes,
                        request->ttl_seconds, NULL);
    return complete(replay, rc, NULL);
}

static int get_or_fill(struct replay *replay)
{
    const struct trace_request *request = &replay->request;
    struct replay_result *result = replay->result;
    weir_item *item = NULL;

    result->requests++;
    result->requested_bytes += request->value_bytes;

    int rc = weir_queue_get(replay->queue, request->key, request->key_size, NULL);
    rc = complete(replay, rc, &item);
    if (rc == -ENOENT) {
        result->misses++;
        result->missed_bytes += request->value_bytes;
        return store_value(replay);
    }
    if (rc < 0)
        return rc;

    bool agrees = value_tracker_matches(&replay->tracker, request, weir_item_data(item),
                                        weir_item_size(item));
    weir_item_release(item);
    return agrees ? 0
                  : fail(-EILSEQ, "the cache returned a wrong value for the key \"%.*s\"",
                         (int)request->key_size, request->key);
}

static int replay_request(struct replay *replay)
{
    enum trace_operation operation = replay->request.operation;

    if (operation == TRACE_GET)
        return get_or_fill(replay);
    if (operation == TRACE_SET) {
        replay->result->set_rows++;
        return store_value(replay);
    }
    replay->result->delete_rows++;
    return remove_value(replay);
}

static void show_status(const struct replay *replay)
{
    const struct replay_result *result = replay->result;
    double progress = trace_progress(replay->trace);
    char share[16] = "";

    if (progress >= 0)
        snprintf(share, sizeof share, "[%.0f%%] ", 100 * progress);
    terminal_status("%s%" PRIu64 " requests, %" PRIu64 " misses", share, result->requests,
                    result->misses);
}

/* Starts with the first request already read. */
static int replay_trace(struct replay *replay)
{
    struct replay_result *result = replay->result;
    uint64_t first_seconds = replay->request.time_seconds;
    double started = wall_seconds();
    double status_due = started + SECONDS_BETWEEN_STATUS;
    int rc = 1;

    for (uint64_t rows = 1; rc > 0 && !replay->should_stop(); rows++) {
        result->trace_seconds = replay->assumes_times
                                    ? rows / ASSUMED_ROWS_PER_SECOND
                                    : replay->request.time_seconds - first_seconds;
        atomic_store_explicit(&replay->clock_seconds, result->trace_seconds, memory_order_relaxed);

        rc = replay_request(replay);
        if (rc < 0)
            return trace_locate_error(replay->trace, rc);

        if (rows % ROWS_BETWEEN_CLOCK_READS == 0 && wall_seconds() >= status_due) {
            show_status(replay);
            status_due = wall_seconds() + SECONDS_BETWEEN_STATUS;
        }
        rc = trace_next(replay->trace, &replay->request);
    }

    /* Ctrl-C also ends the writer of a pipe, perhaps in the middle of a row. */
    result->stopped_early = replay->should_stop();
    result->elapsed_seconds = wall_seconds() - started;
    return rc < 0 && !result->stopped_early ? rc : 0;
}

static int read_statistics(weir *cache, struct replay_result *result)
{
    size_t count = 0;

    while (weir_stat_name(count))
        count++;
    result->statistics = calloc(count + 1, sizeof *result->statistics);
    if (!result->statistics)
        return fail_no_memory();

    for (size_t i = 0; i < count; i++) {
        result->statistics[i].name = weir_stat_name(i);

        int rc = weir_stat(cache, weir_stat_name(i), &result->statistics[i].value);
        if (rc < 0)
            return rc;
    }
    result->statistic_count = count;
    return 0;
}

static int prepare(struct replay *replay)
{
    uint64_t objects = 0;
    uint64_t write_budget = 0;

    int rc = weir_stat(replay->cache, "max_value_bytes", &replay->max_value_bytes);
    if (rc == 0)
        rc = weir_stat(replay->cache, "objects", &objects);
    if (rc == 0)
        rc = weir_stat(replay->cache, "write_budget_bytes", &write_budget);
    if (rc < 0)
        return rc;

    replay->assumes_times = write_budget && !trace_traits(replay->trace).has_times;
    if (replay->assumes_times)
        terminal_note("the trace has no times, so for the write budget its rows come at %d a "
                      "second (--request-rate sets another rate)",
                      ASSUMED_ROWS_PER_SECOND);

    replay->tracker.trusts_unknown_keys = objects > 0;
    if (objects)
        terminal_note("the cache starts warm, with %" PRIu64
                      " objects (--format=force erases them first)",
                      objects);
    return weir_queue_new(replay->cache, 1, &replay->queue);
}

static int measure(struct replay *replay, bool has_devices)
{
    int rc = prepare(replay);
    if (rc == 0)
        rc = replay_trace(replay);

    terminal_clear_status();
    weir_queue_free(replay->queue);
    value_tracker_free(&replay->tracker);

    if (rc == 0 && has_devices)
        rc = weir_sync(replay->cache);
    return rc < 0 ? rc : read_statistics(replay->cache, replay->result);
}

/* Keeps the first failure and its message. */
static int close_cache(weir *cache, int rc)
{
    char message[ERROR_MESSAGE_BYTES];

    snprintf(message, sizeof message, "%s", error_message());
    int closed = weir_close(cache);
    return rc < 0 ? fail(rc, "%s", message) : closed;
}

int replay_run(struct trace *trace, struct cache_setup *setup, bool (*should_stop)(void),
               struct replay_result *result)
{
    struct replay replay = {.trace = trace, .result = result, .should_stop = should_stop};

    /* A file that is no trace should be refused before any device is touched. */
    *result = (struct replay_result){0};
    int rc = trace_next(trace, &replay.request);
    if (rc < 0)
        return rc;

    weir_options_set_clock(cache_setup_options(setup), read_clock, &replay);
    rc = cache_setup_open(setup, &replay.cache);
    weir_options_set_clock(cache_setup_options(setup), NULL, NULL);
    if (rc < 0)
        return rc;

    return close_cache(replay.cache, measure(&replay, cache_setup_device_count(setup) > 0));
}

void replay_result_free(struct replay_result *result)
{
    free(result->statistics);
}

uint64_t replay_statistic(const struct replay_result *result, const char *name)
{
    for (size_t i = 0; i < result->statistic_count; i++) {
        if (strcmp(result->statistics[i].name, name) == 0)
            return result->statistics[i].value;
    }
    return 0;
}
