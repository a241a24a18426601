#include "tools/size/candidate_run.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/error.h"
#include "engine/weir.h"
#include "tools/sim/hybrid.h"

#define SIZE_STEP_BYTES (128 * KIB)

/* Spare entries in the index: over what fits at the mean size, and over what the model held. */
#define GUESSED_OBJECTS_MARGIN 1.5
#define HELD_OBJECTS_MARGIN 1.25

enum {
    /* Admission learns from a share of these, and from fewer its results vary by points. */
    MIN_OBJECTS = 32000,

    /* They also vary with the cache's secret, which a short trace leaves time to average out. */
    MAX_SEEDS = 4,
    REQUESTS_FOR_ALL_SEEDS = 400000,

    /* A value with headers is a response, which the server streams. The engine decides on a
     * stream once it has about this much of it. */
    STREAMED_BYTES = 256 * 1024,

    MAX_MEMORY_STEPS = 256,
    MAX_RUNS = 3,
};

/* The engine's statistics of the same names. */
struct shape {
    uint64_t capacity_bytes;
    uint64_t dram_fifo_bytes;
    uint64_t segment_bytes;
    uint64_t max_value_bytes;
    uint64_t object_overhead_bytes;
    uint64_t write_budget_bytes;
    uint64_t ttl_buckets;
};

uint64_t round_size(uint64_t bytes)
{
    return align_up(MAX(bytes, 1), MAX(power_of_two_below(bytes) / 16, SIZE_STEP_BYTES));
}

/* Up to two significant digits. */
static uint64_t round_count(double count)
{
    double step = pow(10, floor(log10(fmax(count, MIN_OBJECTS))) - 1);

    return (uint64_t)(ceil(fmax(count, MIN_OBJECTS) / step) * step);
}

static int set_number(weir_options *options, const char *name, uint64_t number)
{
    char text[24];

    snprintf(text, sizeof text, "%" PRIu64, number);
    return weir_options_set(options, name, text);
}

static int ask_engine(weir_options *options, const struct candidate_result *candidate,
                      struct shape *shape)
{
    const struct {
        const char *name;
        uint64_t *value;
    } figures[] = {{"capacity_bytes", &shape->capacity_bytes},
                   {"dram_fifo_bytes", &shape->dram_fifo_bytes},
                   {"segment_bytes", &shape->segment_bytes},
                   {"max_value_bytes", &shape->max_value_bytes},
                   {"object_overhead_bytes", &shape->object_overhead_bytes},
                   {"write_budget_bytes", &shape->write_budget_bytes},
                   {"ttl_buckets", &shape->ttl_buckets}};

    int rc = set_number(options, "memory", candidate->memory_bytes);
    if (rc == 0)
        rc = set_number(options, "objects", candidate->objects);
    for (size_t i = 0; rc == 0 && i < COUNT_OF(figures); i++)
        rc = weir_options_estimate(options, figures[i].name, figures[i].value);
    return rc;
}

static uint64_t ample_memory(const struct candidate_result *candidate)
{
    return 2 * candidate->device_bytes + GIB;
}

/* Unless it is given, the memory is the least that leaves the FIFO its share and, for a
 * workload with TTLs, has buffers for all the buckets that the device allows. */
static int choose_memory(weir_options *options, const struct configuration *configuration,
                         bool has_ttls, struct candidate_result *candidate, struct shape *shape)
{
    uint64_t fifo_bytes = (uint64_t)(configuration->fifo_share * (double)candidate->device_bytes);

    candidate->memory_bytes =
        configuration->memory_bytes ? configuration->memory_bytes : ample_memory(candidate);
    int rc = ask_engine(options, candidate, shape);
    if (rc < 0 || configuration->memory_bytes)
        return rc;

    uint64_t buckets = has_ttls ? shape->ttl_buckets : 0;
    candidate->memory_bytes = fifo_bytes;
    for (unsigned step = 0; step < MAX_MEMORY_STEPS; step++) {
        candidate->memory_bytes = round_size(candidate->memory_bytes + 1);
        rc = ask_engine(options, candidate, shape);
        if (rc == 0 && shape->dram_fifo_bytes >= fifo_bytes && shape->ttl_buckets >= buckets)
            break;
    }
    return rc;
}

static uint64_t scaled(uint64_t amount, double rate)
{
    return amount ? (uint64_t)fmax((double)amount * rate, 1) : 0;
}

static struct hybrid_config model_of(const struct workload *workload, const struct shape *shape,
                                     uint64_t objects)
{
    double rate = sampled_trace_rate(workload->sampled_trace);
    struct hybrid_config config = hybrid_shape(scaled(shape->capacity_bytes, rate),
                                               scaled(shape->dram_fifo_bytes, rate), true);

    /* The model's own segments stay large enough for objects, which do not shrink with the rest. */
    config.segment_bytes = (uint32_t)clamp(config.segment_bytes, scaled(shape->segment_bytes, rate),
                                           shape->segment_bytes);
    config.record_bytes = MIN(config.record_bytes, config.segment_bytes);
    config.policy = policy_type_at(0);
    config.admission.objects = MAX(scaled(objects, rate), MIN_OBJECTS);
    config.admission.write_budget = scaled(shape->write_budget_bytes, rate);
    config.admission.counts_bytes = workload->assumptions.counts_bytes;
    config.admission.filters_always = workload->assumptions.filters_always;
    if (workload->assumptions.overhead_bytes)
        config.streamed_bytes = STREAMED_BYTES;
    return config;
}

/* Adds to `counts`, and raises `*objects` to the most that the index had to hold. */
static int run_model(const struct workload *workload, const struct shape *shape,
                     const struct hybrid_config *config, struct sim_counts *counts, double *objects)
{
    const struct sampled_trace *sampled_trace = workload->sampled_trace;
    struct sim_request requests[TRACE_BATCH_EVENTS];
    struct hybrid *hybrid = NULL;

    int rc = hybrid_new(config, &hybrid);
    for (size_t done = 0, count; rc == 0 && done < sampled_trace->count; done += count) {
        rc = sampled_trace_read(sampled_trace, done, requests, &count);
        if (rc < 0)
            break;

        /* The model has no headers or keys, and refuses only what is far too large. */
        for (size_t i = 0; i < count; i++) {
            requests[i].bytes += workload->assumptions.overhead_bytes;
            requests[i].bytes +=
                requests[i].bytes > shape->max_value_bytes
                    ? shape->capacity_bytes + shape->dram_fifo_bytes
                    : sampled_trace->events[done + i].key_size + shape->object_overhead_bytes;
        }
        rc = hybrid_run(hybrid, requests, count, counts);
        *objects =
            fmax(*objects, (double)hybrid_objects(hybrid) / sampled_trace_rate(sampled_trace));
    }
    hybrid_free(hybrid);
    return rc;
}

static int run_seeds(const struct workload *workload, const struct shape *shape,
                     struct candidate_result *candidate, double *objects)
{
    const struct sampled_trace *sampled_trace = workload->sampled_trace;
    struct hybrid_config config = model_of(workload, shape, candidate->objects);
    uint64_t seeds = clamp(REQUESTS_FOR_ALL_SEEDS / MAX(sampled_trace->count, 1), 1, MAX_SEEDS);
    double scale = 1 / sampled_trace_rate(sampled_trace) / (double)seeds;
    double misses = 0;
    int rc = 0;

    *objects = 0;
    candidate->flash_bytes_written = 0;
    for (; rc == 0 && config.seed < seeds; config.seed++) {
        struct sim_counts counts = {0};

        rc = run_model(workload, shape, &config, &counts, objects);
        misses += scale * (double)counts.misses;
        candidate->flash_bytes_written += scale * (double)counts.flash_bytes_written;
    }
    candidate->hit_ratio = fmax(1 - misses / (double)workload->profile->gets, 0);
    return rc;
}

static int guess_objects(weir_options *options, const struct workload *workload,
                         const struct configuration *configuration,
                         struct candidate_result *candidate)
{
    const struct profile *profile = workload->profile;
    double fifo_bytes = configuration->memory_bytes
                            ? (double)configuration->memory_bytes
                            : configuration->fifo_share * (double)candidate->device_bytes;
    struct shape shape = {0};

    candidate->objects = MIN_OBJECTS;
    candidate->memory_bytes = ample_memory(candidate);
    int rc = ask_engine(options, candidate, &shape);
    if (rc < 0)
        return rc;

    double object_bytes =
        workload->footprint.bytes / fmax(workload->footprint.objects, 1) +
        (double)profile->key_bytes / (double)profile_requests(profile) +
        (double)(shape.object_overhead_bytes + workload->assumptions.overhead_bytes);

    /* The FIFO holds at most half of the index's objects. */
    candidate->objects = round_count(
        (GUESSED_OBJECTS_MARGIN * (double)shape.capacity_bytes + 2 * fifo_bytes) / object_bytes);
    return 0;
}

static int run_with(weir_options *options, const struct workload *workload,
                    const struct configuration *configuration, struct candidate_result *candidate)
{
    struct shape shape = {0};
    double held = 0;

    int rc = guess_objects(options, workload, configuration, candidate);

    /* Admission favours small objects, so that the guess may fall short. */
    for (unsigned run = 0; rc == 0 && run < MAX_RUNS; run++) {
        candidate->objects = MAX(candidate->objects, round_count(held * HELD_OBJECTS_MARGIN));
        rc = choose_memory(options, configuration, profile_has_ttls(workload->profile), candidate,
                           &shape);
        if (rc == 0)
            rc = run_seeds(workload, &shape, candidate, &held);
        if (held * sqrt(HELD_OBJECTS_MARGIN) <= (double)candidate->objects)
            break;
    }
    return rc;
}

int candidate_run(const struct workload *workload, const struct configuration *configuration,
                  struct candidate_result *candidate)
{
    weir_options *options = weir_options_new();
    if (!options)
        return fail_no_memory();

    *candidate = (struct candidate_result){.device_bytes = configuration->device_bytes};
    int rc = weir_options_set(options, "devices", "the device");
    if (rc == 0)
        rc = set_number(options, "device_size", candidate->device_bytes);
    if (rc == 0)
        rc = weir_options_set(options, "minimize", assumed_minimize(&workload->assumptions));
    if (rc == 0)
        rc = weir_options_set(options, "filter", assumed_filter(&workload->assumptions));
    if (rc == 0 && configuration->write_budget)
        rc = weir_options_set(options, "write_budget", configuration->write_budget);
    if (rc == 0)
        rc = run_with(options, workload, configuration, candidate);

    weir_options_free(options);
    return rc;
}
