#include "bench/results/results.h"

#include <stdlib.h>

#include "base/error.h"
#include "bench/load/baseline.h"
#include "tools/lib/report/terminal.h"

static void share_out(struct row *rows, size_t count)
{
    double set_bytes = 0;

    for (size_t i = 0; i < count; i++)
        set_bytes += (double)rows[i].stats.set_bytes;
    for (size_t i = 0; i < count; i++)
        rows[i].share =
            set_bytes > 0 ? (double)rows[i].stats.set_bytes / set_bytes : 1 / (double)count;
}

static void add_phase(struct results *results, const struct engine_run *run,
                      const struct phase *phase)
{
    size_t first_row = results->row_count;

    for (size_t i = 0; i < phase->thread_count; i++) {
        const struct thread_config *thread_config =
            &results->plan->thread_configs[phase->first_thread + i];

        if (i == 0 || thread_config->job->group != thread_config[-1].job->group ||
            !thread_config->job->group_reporting) {
            struct row *row = &results->rows[results->row_count++];

            row->run = run;
            row->phase = phase;
            row->job = thread_config->job;
            row->group = thread_config->job->group;
        }
        results->rows[results->row_count - 1].thread_count++;
        thread_stats_merge(&results->rows[results->row_count - 1].stats,
                           &run->stats[thread_config->thread]);
    }
    share_out(&results->rows[first_row], results->row_count - first_row);
}

static int add_engine(struct results *results, const struct driver *driver)
{
    struct engine_run *run = &results->runs[results->run_count++];

    int rc = engine_run(results->plan, driver, run);
    if (rc < 0)
        return driver == &weir_driver ? rc : fail(rc, "%s: %s", driver->name, error_message());
    if (run->models_drives && baseline_model(results->plan, run) < 0)
        terminal_note("the jobs are not modelled in place: %s", error_message());

    for (size_t i = 0; i < run->phase_count; i++)
        add_phase(results, run, &run->phases[i]);
    return 0;
}

int results_gather(const struct plan *plan, const struct driver *const *drivers,
                   size_t driver_count, struct results **results)
{
    struct results *made = calloc(1, sizeof *made);

    *results = made;
    if (!made)
        return fail_no_memory();

    made->plan = plan;
    made->rows = calloc(driver_count * plan->thread_count, sizeof *made->rows);

    int rc = made->rows ? 0 : fail_no_memory();
    for (size_t i = 0; i < driver_count && rc == 0 && !plan->is_interrupted(); i++)
        rc = add_engine(made, drivers[i]);
    made->was_interrupted = plan->is_interrupted();
    return rc;
}

void results_free(struct results *results)
{
    if (!results)
        return;

    for (size_t i = 0; i < results->run_count; i++)
        engine_run_free(&results->runs[i]);
    free(results->rows);
    free(results);
}
