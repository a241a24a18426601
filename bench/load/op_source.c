#include "bench/load/op_source.h"

#include "base/error.h"
#include "base/units.h"

int feed_open(struct feed *feed, struct seat seat, struct trace_settings trace_settings,
              _Atomic uint64_t *clock_seconds)
{
    *feed = (struct feed){
        .seat = seat,
        .trace_requests_left = UINT64_MAX,
        .clock_seconds = clock_seconds,
        .own_seconds = atomic_load_explicit(clock_seconds, memory_order_relaxed),
        .trace_seconds = UINT64_MAX,
    };
    if (seat.job->clock_iops)
        trace_settings.requests_per_second = (double)seat.job->clock_iops;
    if (seat.job->trace)
        return trace_open_as(seat.job->trace, &trace_settings, &feed->trace);

    generator_init(&feed->generator, seat);
    return 0;
}

void feed_close(struct feed *feed)
{
    trace_close(feed->trace);
}

void feed_start(struct feed *feed, uint64_t now_ns)
{
    pacer_init(&feed->pacer, feed->seat.job, feed->seat.seed + feed->seat.thread, now_ns);
}

void feed_limit(struct feed *feed)
{
    if (feed->seat.job->operation_limit)
        feed->trace_requests_left = feed->seat.job->operation_limit;
    if (!feed->trace)
        generator_limit(&feed->generator);
}

static void advance_clock(struct feed *feed, uint64_t seconds)
{
    uint64_t shared = atomic_load_explicit(feed->clock_seconds, memory_order_relaxed);

    feed->own_seconds += seconds;
    while (shared < feed->own_seconds &&
           !atomic_compare_exchange_weak_explicit(feed->clock_seconds, &shared, feed->own_seconds,
                                                  memory_order_relaxed, memory_order_relaxed)) {
    }
}

static int next_from_trace(struct feed *feed, struct step *step)
{
    static const enum direction directions[] = {[TRACE_GET] = DIRECTION_READ,
                                                [TRACE_SET] = DIRECTION_WRITE,
                                                [TRACE_DELETE] = DIRECTION_TRIM};
    struct trace_request request;

    int rc = feed->trace_requests_left-- ? trace_next(feed->trace, &request) : 0;
    if (rc <= 0)
        return rc;
    if (request.value_bytes > JOB_MAX_VALUE_BYTES)
        return text_locate_error(
            trace_text(feed->trace),
            fail(-EINVAL, "the value is larger than %s", format_size(JOB_MAX_VALUE_BYTES).text));

    if (request.time_seconds > feed->trace_seconds && !feed->seat.job->clock_iops)
        advance_clock(feed, request.time_seconds - feed->trace_seconds);
    feed->trace_seconds = request.time_seconds;

    step->operation = (struct operation){.direction = directions[request.operation],
                                         .value_bytes = request.value_bytes,
                                         .ttl_seconds = request.ttl_seconds};
    step->key = request.key;
    step->key_size = request.key_size;
    return 1;
}

/* The writes come again from a new generator, so that they need not be remembered. */
static bool next_to_read_back(struct feed *feed, struct step *step)
{
    if (!feed->is_reading_back) {
        feed->is_reading_back = true;
        generator_init(&feed->generator, feed->seat);
        generator_limit(&feed->generator);
    }
    while (feed->unverified_writes && generator_next_change(&feed->generator, &step->operation)) {
        if (step->operation.direction == DIRECTION_WRITE) {
            feed->unverified_writes--;
            step->operation.direction = DIRECTION_READ;
            step->may_fill = false;
            return true;
        }
    }
    return false;
}

static bool next_generated(struct feed *feed, uint64_t now_ns, struct step *step)
{
    const struct job *job = feed->seat.job;

    if (!feed->is_reading_back) {
        enum direction direction =
            pacer_choose(&feed->pacer, generator_direction(&feed->generator), now_ns);

        if (generator_next(&feed->generator, direction, &step->operation)) {
            feed->unverified_writes += direction == DIRECTION_WRITE;
            return true;
        }
    }
    return job->verify && job->verify_pass && next_to_read_back(feed, step);
}

int feed_next(struct feed *feed, uint64_t now_ns, struct step *step)
{
    const struct job *job = feed->seat.job;

    step->key = NULL;
    step->may_fill = job->fill_on_miss;
    int rc = feed->trace ? next_from_trace(feed, step) : next_generated(feed, now_ns, step);
    if (rc <= 0)
        return rc;

    step->due_ns = feed->is_reading_back ? 0
                                         : pacer_book(&feed->pacer, step->operation.direction,
                                                      step->operation.value_bytes);
    if (job->clock_iops && feed->operations_this_second++ == job->clock_iops) {
        feed->operations_this_second = 1;
        advance_clock(feed, 1);
    }
    return 1;
}
