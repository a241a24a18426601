#include "bench/load/baseline.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "bench/load/drives.h"

static uint64_t changes_of(const struct thread_config *thread_config, const struct engine_run *run)
{
    const struct thread_stats *stats = &run->stats[thread_config->thread];

    if (thread_config->job->trace)
        return 0;
    return thread_stats_count(stats, DIRECTION_WRITE) + thread_stats_count(stats, DIRECTION_TRIM);
}

/* The drives lie end to end, and what lies beyond the last wraps around to the first. */
static void apply(const struct drives *drives, uint64_t total_bytes,
                  const struct operation *operation)
{
    uint64_t offset = operation->offset % total_bytes;
    uint64_t left_bytes = operation->value_bytes;

    for (size_t i = 0; left_bytes; i = (i + 1) % drives->count) {
        uint64_t capacity_bytes = ssd_model_shape(drives->models[i]).capacity_bytes;

        if (offset >= capacity_bytes) {
            offset -= capacity_bytes;
            continue;
        }

        uint64_t bytes = MIN(left_bytes, capacity_bytes - offset);
        if (operation->direction == DIRECTION_WRITE)
            ssd_model_write(drives->models[i], offset, bytes, 0);
        else
            ssd_model_discard(drives->models[i], offset, bytes);
        left_bytes -= bytes;
        offset = 0;
    }
}

/* The phase's threads take turns. */
static void write_phase(const struct plan *plan, const struct engine_run *run, struct phase *phase,
                        const struct drives *drives, struct generator *generators)
{
    const struct thread_config *thread_configs = &plan->thread_configs[phase->first_thread];
    struct ssd_counts before = drives_counts(drives);
    uint64_t total_bytes = disk_bytes(plan->cache);
    uint64_t turns = 0;

    if (!total_bytes)
        return;

    for (size_t i = 0; i < phase->thread_count; i++) {
        uint64_t changes = changes_of(&thread_configs[i], run);

        if (changes)
            generator_init(&generators[i], thread_configs[i]);
        turns = changes > turns ? changes : turns;
    }
    for (uint64_t turn = 0; turn < turns && !plan->is_interrupted(); turn++) {
        for (size_t i = 0; i < phase->thread_count; i++) {
            struct operation operation;

            if (turn < changes_of(&thread_configs[i], run) &&
                generator_next_change(&generators[i], &operation) &&
                operation.offset != GENERATOR_NO_OFFSET)
                apply(drives, total_bytes, &operation);
        }
    }
    phase->baseline = drives_counts(drives);
    phase->baseline.host_bytes -= before.host_bytes;
    phase->baseline.nand_bytes -= before.nand_bytes;
    phase->baseline.erased_blocks -= before.erased_blocks;
    phase->baseline.discarded_bytes -= before.discarded_bytes;
}

int baseline_model(const struct plan *plan, struct engine_run *run)
{
    struct generator *generators = calloc(plan->thread_count, sizeof *generators);
    struct drives drives = {0};

    int rc = generators ? drives_init(&drives, plan->cache, plan->over_provisioning, 1)
                        : fail_no_memory();
    for (size_t i = 0; i < run->phase_count && rc == 0; i++)
        write_phase(plan, run, &run->phases[i], &drives, generators);

    drives_free(&drives);
    free(generators);
    return rc;
}
