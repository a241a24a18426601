#include "bench/load/baseline.h"

#include <stdlib.h>

#include "base/error.h"

static uint64_t changes_of(const struct thread_config *thread_config, const struct engine_run *run)
{
    const struct thread_stats *stats = &run->stats[thread_config->thread];

    if (thread_config->job->trace)
        return 0;
    return thread_stats_count(stats, DIRECTION_WRITE) + thread_stats_count(stats, DIRECTION_TRIM);
}

static void write_next(struct ssd_model *model, struct generator *generator)
{
    struct operation operation;

    if (!generator_next_change(generator, &operation) || operation.offset == GENERATOR_NO_OFFSET)
        return;
    if (operation.direction == DIRECTION_WRITE)
        ssd_model_write(model, operation.offset, operation.value_bytes);
    else
        ssd_model_discard(model, operation.offset, operation.value_bytes);
}

/* The phase's threads take turns. */
static void write_phase(const struct plan *plan, const struct engine_run *run, struct phase *phase,
                        struct ssd_model *model, struct generator *generators)
{
    const struct thread_config *thread_configs = &plan->thread_configs[phase->first_thread];
    struct ssd_counts before = ssd_model_counts(model);
    uint64_t turns = 0;

    for (size_t i = 0; i < phase->thread_count; i++) {
        uint64_t changes = changes_of(&thread_configs[i], run);

        if (changes)
            generator_init(&generators[i], thread_configs[i]);
        turns = changes > turns ? changes : turns;
    }
    for (uint64_t turn = 0; turn < turns && !plan->is_interrupted(); turn++) {
        for (size_t i = 0; i < phase->thread_count; i++) {
            if (turn < changes_of(&thread_configs[i], run))
                write_next(model, &generators[i]);
        }
    }
    phase->baseline = ssd_model_counts(model);
    phase->baseline.host_bytes -= before.host_bytes;
    phase->baseline.nand_bytes -= before.nand_bytes;
    phase->baseline.erased_blocks -= before.erased_blocks;
}

int baseline_model(const struct plan *plan, struct engine_run *run)
{
    struct ssd_shape shape = {.over_provisioning = plan->over_provisioning};
    struct ssd_model *model = NULL;

    for (const struct thread_config *thread_config = plan->thread_configs;
         thread_config < plan->thread_configs + plan->thread_count; thread_config++) {
        if (changes_of(thread_config, run) &&
            job_end_bytes(thread_config->job) > shape.capacity_bytes)
            shape.capacity_bytes = job_end_bytes(thread_config->job);
    }
    if (!shape.capacity_bytes)
        return 0;

    struct generator *generators = calloc(plan->thread_count, sizeof *generators);
    int rc = generators ? ssd_model_new(shape, &model) : fail_no_memory();
    for (size_t i = 0; i < run->phase_count && rc == 0; i++)
        write_phase(plan, run, &run->phases[i], model, generators);

    ssd_model_free(model);
    free(generators);
    return rc;
}
