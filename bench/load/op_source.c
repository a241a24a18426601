#include "bench/load/op_source.h"

#include "base/error.h"
#include "base/units.h"

static bool reads_back(const struct job *job)
{
    return job->verify && job->verify_pass;
}

int op_source_open(struct op_source *source, struct thread_config thread_config,
                   struct trace_settings trace_settings, _Atomic uint64_t *clock_seconds)
{
    *source = (struct op_source){
        .thread_config = thread_config,
        .trace_requests_left = UINT64_MAX,
        .clock_seconds = clock_seconds,
        .own_seconds = atomic_load_explicit(clock_seconds, memory_order_relaxed),
        .trace_seconds = UINT64_MAX,
    };
    if (thread_config.job->clock_iops)
        trace_settings.requests_per_second = (double)thread_config.job->clock_iops;
    if (thread_config.job->trace)
        return trace_open_as(thread_config.job->trace, &trace_settings, &source->trace);

    generator_init(&source->generator, thread_config);
    if (reads_back(thread_config.job)) {
        generator_init(&source->written, thread_config);
        generator_limit(&source->written);
    }
    return 0;
}

void op_source_close(struct op_source *source)
{
    trace_close(source->trace);
}

void op_source_start(struct op_source *source, uint64_t now_ns)
{
    rate_limiter_init(&source->limiter, source->thread_config.job,
                      source->thread_config.seed + source->thread_config.thread, now_ns);
}

void op_source_limit(struct op_source *source)
{
    if (source->thread_config.job->operation_limit)
        source->trace_requests_left = source->thread_config.job->operation_limit;
    if (!source->trace)
        generator_limit(&source->generator);
}

static void advance_clock(struct op_source *source, uint64_t seconds)
{
    uint64_t shared = atomic_load_explicit(source->clock_seconds, memory_order_relaxed);

    source->own_seconds += seconds;
    while (shared < source->own_seconds && !atomic_compare_exchange_weak_explicit(
                                               source->clock_seconds, &shared, source->own_seconds,
                                               memory_order_relaxed, memory_order_relaxed)) {
    }
}

static int next_from_trace(struct op_source *source, struct step *step)
{
    static const enum direction directions[] = {[TRACE_GET] = DIRECTION_READ,
                                                [TRACE_SET] = DIRECTION_WRITE,
                                                [TRACE_DELETE] = DIRECTION_TRIM};
    struct trace_request request;

    int rc = source->trace_requests_left-- ? trace_next(source->trace, &request) : 0;
    if (rc <= 0)
        return rc;
    if (request.value_bytes > JOB_MAX_VALUE_BYTES)
        return trace_locate_error(source->trace, fail(-EINVAL, "the value is larger than %s",
                                                      format_size(JOB_MAX_VALUE_BYTES).text));

    if (request.time_seconds > source->trace_seconds && !source->thread_config.job->clock_iops)
        advance_clock(source, request.time_seconds - source->trace_seconds);
    source->trace_seconds = request.time_seconds;

    step->operation = (struct operation){.direction = directions[request.operation],
                                         .value_bytes = request.value_bytes,
                                         .ttl_seconds = request.ttl_seconds};
    step->key = request.key;
    step->key_size = request.key_size;
    return 1;
}

static bool next_to_read_back(struct op_source *source, struct step *step)
{
    while (source->reads_due && source->unverified_writes &&
           generator_next_change(&source->written, &step->operation)) {
        if (step->operation.direction == DIRECTION_WRITE) {
            source->reads_due--;
            source->unverified_writes--;
            step->operation.direction = DIRECTION_READ;
            step->may_fill = false;
            step->is_read_back = true;
            return true;
        }
    }
    source->reads_due = 0;
    return false;
}

static void count_unverified_write(struct op_source *source)
{
    const struct job *job = source->thread_config.job;

    source->unverified_writes++;
    if (++source->backlog_writes == job->verify_backlog) {
        source->backlog_writes = 0;
        source->reads_due = job->verify_batch ? job->verify_batch : job->verify_backlog;
    }
}

static bool next_generated(struct op_source *source, uint64_t now_ns, struct step *step)
{
    if (next_to_read_back(source, step))
        return true;
    if (source->has_ended)
        return false;

    enum direction direction =
        rate_limiter_choose(&source->limiter, generator_direction(&source->generator), now_ns);
    if (!generator_next(&source->generator, direction, &step->operation)) {
        source->has_ended = true;
        source->reads_due = source->unverified_writes;
        return next_to_read_back(source, step);
    }
    if (direction == DIRECTION_WRITE && reads_back(source->thread_config.job))
        count_unverified_write(source);
    return true;
}

int op_source_next(struct op_source *source, uint64_t now_ns, struct step *step)
{
    const struct job *job = source->thread_config.job;

    step->key = NULL;
    step->is_read_back = false;
    step->may_fill = job->fill_on_miss;
    int rc = source->trace ? next_from_trace(source, step) : next_generated(source, now_ns, step);
    if (rc <= 0)
        return rc;

    step->due_ns = step->is_read_back
                       ? 0
                       : rate_limiter_reserve(&source->limiter, step->operation.direction,
                                              step->operation.value_bytes);
    if (job->clock_iops && source->operations_this_second++ == job->clock_iops) {
        source->operations_this_second = 1;
        advance_clock(source, 1);
    }
    return 1;
}
