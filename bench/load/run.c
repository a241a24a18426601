#include "bench/load/run.h"

#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/units.h"
#include "bench/load/drives.h"
#include "bench/load/job_threads.h"
#include "tools/lib/report/terminal.h"

#define POLL_NS (5 * NS_PER_MS)
#define STATUS_NS (500 * NS_PER_MS)

struct runner {
    const struct plan *plan;
    struct engine_run *run;
    struct engine_config config;
    void *engine;
    struct drives drives;
    _Atomic uint64_t clock_seconds; /* see struct op_source */

    uint64_t start_ns;
    struct totals earlier; /* what the threads of earlier phases did */
    struct totals shown;   /* at the last status line */
    bool has_exited_all;   /* the jobs of later phases end at once */
    bool has_filled;
    struct totals at_fill;
};

static uint64_t read_clock(void *clock_seconds)
{
    return atomic_load_explicit((_Atomic uint64_t *)clock_seconds, memory_order_relaxed);
}

/* `threads` is NULL between phases. */
static struct totals read_totals(struct runner *runner, const struct job_threads *threads)
{
    const struct driver *driver = runner->run->driver;
    struct ssd_counts model = drives_counts(&runner->drives);
    struct totals totals = runner->earlier;

    if (threads)
        job_threads_add_counts(threads, &totals);
    totals.of[TOTAL_NS] = monotonic_ns() - runner->start_ns;
    totals.of[TOTAL_SIMULATED_SECONDS] = read_clock(&runner->clock_seconds);
    totals.of[TOTAL_KERNEL_BYTES] = kernel_bytes_written();
    totals.of[TOTAL_MODEL_HOST_BYTES] = model.host_bytes;
    totals.of[TOTAL_MODEL_NAND_BYTES] = model.nand_bytes;
    totals.of[TOTAL_MODEL_DISCARDED_BYTES] = model.discarded_bytes;

    struct engine_progress progress = {.flash_bytes_written = totals.of[TOTAL_KERNEL_BYTES],
                                       .has_filled = totals.of[TOTAL_SET_BYTES] >=
                                                     runner->run->facts.capacity_bytes};
    if (driver->progress)
        progress = driver->progress(runner->engine);
    totals.of[TOTAL_FLASH_BYTES] = progress.flash_bytes_written;
    totals.of[TOTAL_FILTERED_BYTES] =
        driver->keeps_nothing ? totals.of[TOTAL_SET_BYTES] : progress.filtered_bytes;
    totals.of[TOTAL_UNWRITTEN_BYTES] = progress.unwritten_bytes;

    if (progress.has_filled && !runner->has_filled) {
        runner->has_filled = true;
        runner->at_fill = totals;
    }
    timeline_offer(&runner->run->timeline, &totals);
    return totals;
}

static void show_status(struct runner *runner, const struct job *job, const struct totals *now)
{
    struct totals recent = totals_between(&runner->shown, now);

    if (recent.of[TOTAL_NS] < STATUS_NS)
        return;

    double bytes_per_second = totals_ratio(&recent, TOTAL_FLASH_BYTES, TOTAL_NS) * 1e9;
    terminal_status("%s [%.20s][%.0fs][%.0f IOPS][hits %.1f%%][kept %.0f%%][flash %s/s]",
                    runner->run->driver->name, job->name, (double)now->of[TOTAL_NS] / 1e9,
                    totals_ratio(&recent, TOTAL_OPERATIONS, TOTAL_NS) * 1e9,
                    totals_ratio(&recent, TOTAL_HITS, TOTAL_GETS) * 100,
                    totals_kept_ratio(&recent) * 100, format_size((uint64_t)bytes_per_second).text);
    runner->shown = *now;
}

static void read_statistics(const struct runner *runner, struct phase *phase)
{
    if (runner->run->driver->statistics)
        phase->statistic_count = runner->run->driver->statistics(runner->engine, phase->statistics);
}

/* Samples the totals until the threads have finished. The phase starts when the last warm-up
 * ends. */
static void monitor_phase(struct runner *runner, struct phase_context *context,
                          struct job_threads *threads, struct phase *phase, struct totals *start)
{
    const struct timespec pause = timespec_from_ns(POLL_NS);
    const struct job *job = runner->plan->thread_configs[phase->first_thread].job;
    bool was_ramping = job_threads_is_ramping(threads);

    while (job_threads_is_running(threads)) {
        nanosleep(&pause, NULL);
        job_threads_poll(threads);

        bool is_ramping = job_threads_is_ramping(threads);
        struct totals now = read_totals(runner, threads);
        if (was_ramping && !is_ramping) {
            *start = now;
            read_statistics(runner, phase);
        }
        was_ramping = is_ramping;
        show_status(runner, job, &now);
        if (runner->plan->is_interrupted())
            atomic_store_explicit(&context->must_stop, true, memory_order_relaxed);
    }
}

static int run_jobs(struct runner *runner, struct phase *phase, struct totals *start)
{
    struct phase_context context = {
        .driver = runner->run->driver,
        .engine = runner->engine,
        .stamps_values = runner->plan->stamps_values,
        .thread_count = phase->thread_count,
        .trace_settings = runner->plan->trace_settings,
        .clock_seconds = &runner->clock_seconds,
        .must_stop = runner->has_exited_all,
    };
    struct job_threads *threads = NULL;

    int rc = job_threads_start(&context, &runner->plan->thread_configs[phase->first_thread],
                               &runner->run->stats[phase->first_thread], &threads);
    if (rc < 0)
        return rc;

    monitor_phase(runner, &context, threads, phase, start);
    job_threads_add_counts(threads, &runner->earlier);
    runner->has_exited_all |= job_threads_has_exited_all(threads);
    return job_threads_finish(threads);
}

static int drain(const struct runner *runner, const struct phase *phase)
{
    const struct driver *driver = runner->run->driver;
    bool flushes = false;

    for (size_t i = 0; i < phase->thread_count; i++)
        flushes |= runner->plan->thread_configs[phase->first_thread + i].job->end_flush;
    terminal_status("%s [finishing its writes]", driver->name);
    return driver->drain ? driver->drain(runner->engine, flushes) : 0;
}

static void finish_statistics(const struct runner *runner, struct phase *phase)
{
    struct statistic before[ENGINE_MAX_STATISTICS];

    memcpy(before, phase->statistics, sizeof before);
    read_statistics(runner, phase);
    for (size_t i = 0; i < phase->statistic_count; i++) {
        if (phase->statistics[i].is_counter)
            phase->statistics[i].value -= before[i].value;
    }
}

static void split_at_fill(const struct runner *runner, struct phase *phase,
                          const struct totals *start, const struct totals *end)
{
    const struct totals *fill = runner->has_filled ? &runner->at_fill : end;

    if (fill->of[TOTAL_NS] <= start->of[TOTAL_NS])
        fill = start;
    else if (fill->of[TOTAL_OPERATIONS] == end->of[TOTAL_OPERATIONS])
        fill = end; /* deferred writes count toward the phase that caused them */
    phase->first_fill = totals_between(start, fill);
    phase->steady = totals_between(fill, end);
}

static int run_phase(struct runner *runner, struct phase *phase)
{
    struct totals start = read_totals(runner, NULL);

    read_statistics(runner, phase);
    int rc = run_jobs(runner, phase, &start);
    if (rc < 0)
        return rc;

    struct totals stop = read_totals(runner, NULL);
    rc = drain(runner, phase);

    struct totals end = read_totals(runner, NULL);
    phase->total = totals_between(&start, &end);
    phase->deferred = totals_between(&stop, &end);
    split_at_fill(runner, phase, &start, &end);
    finish_statistics(runner, phase);
    return rc;
}

static int check_value_sizes(const struct job_file *file, const struct engine_run *run)
{
    for (const struct job *job = file->jobs; job < file->jobs + file->job_count; job++) {
        if (job->trace || job_max_block_bytes(job) <= run->facts.max_value_bytes)
            continue;
        return job_locate_error(
            job, fail(-EINVAL, "this cache takes values up to %s (lower bs, or give it more room)",
                      format_size(run->facts.max_value_bytes).text));
    }
    return 0;
}

static int run_phases(struct runner *runner)
{
    const struct plan *plan = runner->plan;
    struct engine_run *run = runner->run;

    int rc = check_value_sizes(plan->file, run);
    runner->start_ns = monotonic_ns();
    for (size_t thread_config = 0;
         rc == 0 && thread_config < plan->thread_count && !plan->is_interrupted();) {
        struct phase *phase = &run->phases[run->phase_count++];

        phase->first_thread = thread_config;
        phase->thread_count = plan_phase_size(plan, thread_config);
        thread_config += phase->thread_count;
        rc = run_phase(runner, phase);
    }
    return rc;
}

static int open_and_run(struct runner *runner)
{
    const struct driver *driver = runner->run->driver;
    char message[ERROR_MESSAGE_BYTES];

    terminal_status("%s [opening]", driver->name);
    int rc = driver->open(&runner->config, &runner->run->facts, &runner->engine);
    if (rc < 0)
        return rc;

    rc = run_phases(runner);
    (void)snprintf(message, sizeof message, "%s", error_message());

    uint64_t written_bytes = kernel_bytes_written();
    int close_rc = driver->close(runner->engine);
    runner->run->close_bytes = kernel_bytes_written() - written_bytes;
    return rc < 0 ? fail(rc, "%s", message) : close_rc;
}

static int configure(struct runner *runner)
{
    const struct plan *plan = runner->plan;

    runner->config = plan_engine_config(plan);
    if (plan->simulates_clock) {
        runner->clock_seconds = (uint64_t)time(NULL);
        runner->config.now_seconds = read_clock;
        runner->config.clock_context = &runner->clock_seconds;
    }
    if (!runner->run->models_drives)
        return 0;

    runner->config.observe_write = drives_observe_write;
    runner->config.observe_discard = drives_observe_discard;
    runner->config.observer_context = &runner->drives;
    int rc = drives_init(&runner->drives, plan->cache, plan->over_provisioning, plan->ssd_streams);
    return rc < 0 ? fail(rc, "--ssd-model: %s", error_message()) : 0;
}

int engine_run(const struct plan *plan, const struct driver *driver, struct engine_run *run)
{
    struct runner runner = {.plan = plan, .run = run};

    *run = (struct engine_run){
        .driver = driver,
        .stats = calloc(plan->thread_count, sizeof *run->stats),
        .phases = calloc(plan->file->job_count, sizeof *run->phases),
        .models_drives = driver->reports_writes && plan->over_provisioning > 0,
    };
    int rc = run->stats && run->phases ? configure(&runner) : fail_no_memory();
    if (rc == 0)
        rc = open_and_run(&runner);

    drives_free(&runner.drives);
    terminal_clear_status();
    return rc;
}

void engine_run_free(struct engine_run *run)
{
    free(run->stats);
    free(run->phases);
}
