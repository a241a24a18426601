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
    LEAST_OBJECTS = 32000,

    /* They also vary with the cache's secret, which a short trace leaves time to average out. */
    MOST_SEEDS = 4,
    REQUESTS_FOR_ALL_SEEDS = 400000,

    MOST_MEMORY_STEPS = 256,
    MOST_RUNS = 3,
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
    double step = pow(10, floor(log10(fmax(count, LEAST_OBJECTS))) - 1);

    return (uint64_t)(ceil(fmax(count, LEAST_OBJECTS) / step) * step);
}

static int set_number(weir_options *options, const char *name, uint64_t number)
{
    char text[24];

    snprintf(text, sizeof text, "%" PRIu64, number);
    return weir_options_set(options, name, text);
}

static int ask_engine(weir_options *options, const struct trial *trial, struct shape *shape)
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

    int rc = set_number(options, "memory", trial->memory_bytes);
    if (rc == 0)
        rc = set_number(options, "objects", trial->objects);
    for (size_t i = 0; rc == 0 && i < COUNT_OF(figures); i++)
        rc = weir_options_estimate(options, figures[i].name, figures[i].value);
    return rc;
}

static uint64_t ample_memory(const struct trial *trial)
{
    return 2 * trial->device_bytes + GIB;
}

/* Unless it is given, the memory is the least that leaves the FIFO its share and, for a
 * workload with TTLs, has buffers for all the buckets that the device allows. */
static int settle_memory(weir_options *options, const struct configuration *configuration,
                         bool has_ttls, struct trial *trial, struct shape *shape)
{
    uint64_t fifo_bytes = (uint64_t)(configuration->fifo_share * (double)trial->device_bytes);

    trial->memory_bytes =
        configuration->memory_bytes ? configuration->memory_bytes : ample_memory(trial);
    int rc = ask_engine(options, trial, shape);
    if (rc < 0 || configuration->memory_bytes)
        return rc;

    uint64_t buckets = has_ttls ? shape->ttl_buckets : 0;
    trial->memory_bytes = fifo_bytes;
    for (unsigned step = 0; step < MOST_MEMORY_STEPS; step++) {
        trial->memory_bytes = round_size(trial->memory_bytes + 1);
        rc = ask_engine(options, trial, shape);
        if (rc == 0 && shape->dram_fifo_bytes >= fifo_bytes && shape->ttl_buckets >= buckets)
            break;
    }
    return rc;
}

static uint64_t scaled(uint64_t amount, double rate)
{
    return amount ? (uint64_t)fmax((double)amount * rate, 1) : 0;
}

static struct hybrid_config model_of(const struct shape *shape, uint64_t objects, double rate)
{
    struct hybrid_config config = hybrid_shape(scaled(shape->capacity_bytes, rate),
                                               scaled(shape->dram_fifo_bytes, rate), true);

    /* The model's own segments stay large enough for objects, which do not shrink with the rest. */
    config.segment_bytes = (uint32_t)clamp(config.segment_bytes, scaled(shape->segment_bytes, rate),
                                           shape->segment_bytes);
    config.record_bytes = MIN(config.record_bytes, config.segment_bytes);
    config.policy = policy_type_at(0);
    config.admission.objects = MAX(scaled(objects, rate), LEAST_OBJECTS);
    config.admission.write_budget = scaled(shape->write_budget_bytes, rate);
    return config;
}

/* Adds to `counts`, and raises `*objects` to the most that the index had to hold. */
static int run_model(const struct excerpt *excerpt, const struct shape *shape,
                     const struct hybrid_config *config, struct sim_counts *counts, double *objects)
{
    struct sim_request requests[TRACE_BATCH_EVENTS];
    struct hybrid *hybrid = NULL;

    int rc = hybrid_new(config, &hybrid);
    for (size_t done = 0, count; rc == 0 && done < excerpt->count; done += count) {
        rc = excerpt_read(excerpt, done, requests, &count);
        if (rc < 0)
            break;

        /* The model has no headers or keys, and refuses only what is far too large. */
        for (size_t i = 0; i < count; i++)
            requests[i].bytes +=
                requests[i].bytes > shape->max_value_bytes
                    ? shape->capacity_bytes + shape->dram_fifo_bytes
                    : excerpt->events[done + i].key_size + shape->object_overhead_bytes;
        rc = hybrid_run(hybrid, requests, count, counts);
        *objects = fmax(*objects, (double)hybrid_objects(hybrid) / excerpt_rate(excerpt));
    }
    hybrid_free(hybrid);
    return rc;
}

static int run_seeds(const struct workload *workload, const struct shape *shape,
                     struct trial *trial, double *objects)
{
    const struct excerpt *excerpt = workload->excerpt;
    struct hybrid_config config = model_of(shape, trial->objects, excerpt_rate(excerpt));
    uint64_t seeds = clamp(REQUESTS_FOR_ALL_SEEDS / MAX(excerpt->count, 1), 1, MOST_SEEDS);
    double scale = 1 / excerpt_rate(excerpt) / (double)seeds;
    double misses = 0;
    int rc = 0;

    *objects = 0;
    trial->flash_bytes_written = 0;
    for (; rc == 0 && config.seed < seeds; config.seed++) {
        struct sim_counts counts = {0};

        rc = run_model(excerpt, shape, &config, &counts, objects);
        misses += scale * (double)counts.misses;
        trial->flash_bytes_written += scale * (double)counts.flash_bytes_written;
    }
    trial->hit_ratio = fmax(1 - misses / (double)workload->profile->gets, 0);
    return rc;
}

static int guess_objects(weir_options *options, const struct workload *workload,
                         const struct configuration *configuration, struct trial *trial)
{
    const struct profile *profile = workload->profile;
    double fifo_bytes = configuration->memory_bytes
                            ? (double)configuration->memory_bytes
                            : configuration->fifo_share * (double)trial->device_bytes;
    struct shape shape = {0};

    trial->objects = LEAST_OBJECTS;
    trial->memory_bytes = ample_memory(trial);
    int rc = ask_engine(options, trial, &shape);
    if (rc < 0)
        return rc;

    double object_bytes = workload->footprint.bytes / fmax(workload->footprint.objects, 1) +
                          (double)profile->key_bytes / (double)profile_requests(profile) +
                          (double)shape.object_overhead_bytes;

    /* The FIFO holds at most half of the index's objects. */
    trial->objects = round_count(
        (GUESSED_OBJECTS_MARGIN * (double)shape.capacity_bytes + 2 * fifo_bytes) / object_bytes);
    return 0;
}

static int run_with(weir_options *options, const struct workload *workload,
                    const struct configuration *configuration, struct trial *trial)
{
    struct shape shape = {0};
    double held = 0;

    int rc = guess_objects(options, workload, configuration, trial);

    /* Admission favours small objects, so that the guess may fall short. */
    for (unsigned run = 0; rc == 0 && run < MOST_RUNS; run++) {
        trial->objects = MAX(trial->objects, round_count(held * HELD_OBJECTS_MARGIN));
        rc = settle_memory(options, configuration, profile_has_ttls(workload->profile), trial,
                           &shape);
        if (rc == 0)
            rc = run_seeds(workload, &shape, trial, &held);
        if (held * sqrt(HELD_OBJECTS_MARGIN) <= (double)trial->objects)
            break;
    }
    return rc;
}

int trial_run(const struct workload *workload, const struct configuration *configuration,
              struct trial *trial)
{
    weir_options *options = weir_options_new();
    if (!options)
        return fail_no_memory();

    *trial = (struct trial){.device_bytes = configuration->device_bytes};
    int rc = weir_options_set(options, "devices", "the device");
    if (rc == 0)
        rc = set_number(options, "device_size", trial->device_bytes);
    if (rc == 0 && configuration->write_budget)
        rc = weir_options_set(options, "write_budget", configuration->write_budget);
    if (rc == 0)
        rc = run_with(options, workload, configuration, trial);

    weir_options_free(options);
    return rc;
}
