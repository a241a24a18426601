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
    _Atomic uint64_t clock_seconds; /* see struct feed */

    uint64_t start_ns;
    struct tally earlier; /* what the threads of earlier phases did */
    struct tally shown;   /* at the last status line */
    bool has_filled;
    struct tally at_fill;
};

static uint64_t read_clock(void *clock_seconds)
{
    return atomic_load_explicit((_Atomic uint64_t *)clock_seconds, memory_order_relaxed);
}

/* `crew` is NULL between phases. */
static struct tally take_tally(struct runner *runner, const struct crew *crew)
{
    const struct driver *driver = runner->run->driver;
    struct ssd_counts model = drives_counts(&runner->drives);
    struct tally tally = runner->earlier;

    if (crew)
        crew_add_counts(crew, &tally);
    tally.of[TALLY_NS] = monotonic_ns() - runner->start_ns;
    tally.of[TALLY_SIMULATED_SECONDS] = read_clock(&runner->clock_seconds);
    tally.of[TALLY_KERNEL_BYTES] = kernel_bytes_written();
    tally.of[TALLY_MODEL_HOST_BYTES] = model.host_bytes;
    tally.of[TALLY_MODEL_NAND_BYTES] = model.nand_bytes;

    struct engine_progress progress = {.flash_bytes_written = tally.of[TALLY_KERNEL_BYTES],
                                       .has_filled = tally.of[TALLY_SET_BYTES] >=
                                                     runner->run->facts.capacity_bytes};
    if (driver->progress)
        progress = driver->progress(runner->engine);
    tally.of[TALLY_FLASH_BYTES] = progress.flash_bytes_written;

    if (progress.has_filled && !runner->has_filled) {
        runner->has_filled = true;
        runner->at_fill = tally;
    }
    timeline_offer(&runner->run->timeline, &tally);
    return tally;
}

static void show_status(struct runner *runner, const struct job *job, const struct tally *now)
{
    struct tally recent = tally_between(&runner->shown, now);

    if (recent.of[TALLY_NS] < STATUS_NS)
        return;

    double bytes_per_second = tally_ratio(&recent, TALLY_FLASH_BYTES, TALLY_NS) * 1e9;
    terminal_status("%s [%.20s][%.0fs][%.0f IOPS][hits %.1f%%][flash %s/s]",
                    runner->run->driver->name, job->name, (double)now->of[TALLY_NS] / 1e9,
                    tally_ratio(&recent, TALLY_OPERATIONS, TALLY_NS) * 1e9,
                    tally_ratio(&recent, TALLY_HITS, TALLY_GETS) * 100,
                    format_size((uint64_t)bytes_per_second).text);
    runner->shown = *now;
}

static void read_statistics(const struct runner *runner, struct phase *phase)
{
    if (runner->run->driver->statistics)
        phase->statistic_count = runner->run->driver->statistics(runner->engine, phase->statistics);
}

/* Until the crew has finished. The end of the last ramp becomes the phase's start. */
static void watch(struct runner *runner, struct stage *stage, const struct crew *crew,
                  struct phase *phase, struct tally *start)
{
    const struct timespec pause = timespec_from_ns(POLL_NS);
    const struct job *job = runner->plan->seats[phase->first_seat].job;
    bool was_ramping = crew_is_ramping(crew);

    while (crew_is_running(crew)) {
        nanosleep(&pause, NULL);

        bool is_ramping = crew_is_ramping(crew);
        struct tally now = take_tally(runner, crew);
        if (was_ramping && !is_ramping) {
            *start = now;
            read_statistics(runner, phase);
        }
        was_ramping = is_ramping;
        show_status(runner, job, &now);
        if (runner->plan->is_interrupted())
            atomic_store_explicit(&stage->must_stop, true, memory_order_relaxed);
    }
}

static int run_jobs(struct runner *runner, struct phase *phase, struct tally *start)
{
    struct stage stage = {
        .driver = runner->run->driver,
        .engine = runner->engine,
        .stamps_values = runner->plan->stamps_values,
        .thread_count = phase->seat_count,
        .trace_settings = runner->plan->trace_settings,
        .clock_seconds = &runner->clock_seconds,
    };
    struct crew *crew = NULL;

    int rc = crew_start(&stage, &runner->plan->seats[phase->first_seat],
                        &runner->run->measures[phase->first_seat], &crew);
    if (rc < 0)
        return rc;

    watch(runner, &stage, crew, phase, start);
    crew_add_counts(crew, &runner->earlier);
    return crew_finish(crew);
}

static int settle(const struct runner *runner, const struct phase *phase)
{
    const struct driver *driver = runner->run->driver;
    bool flushes = false;

    for (size_t i = 0; i < phase->seat_count; i++)
        flushes |= runner->plan->seats[phase->first_seat + i].job->end_flush;
    terminal_status("%s [finishing its writes]", driver->name);
    return driver->settle ? driver->settle(runner->engine, flushes) : 0;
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
                          const struct tally *start, const struct tally *end)
{
    const struct tally *fill = runner->has_filled ? &runner->at_fill : end;

    if (fill->of[TALLY_NS] <= start->of[TALLY_NS])
        fill = start;
    else if (fill->of[TALLY_OPERATIONS] == end->of[TALLY_OPERATIONS])
        fill = end; /* what is owed belongs to what caused it */
    phase->first_fill = tally_between(start, fill);
    phase->steady = tally_between(fill, end);
}

static int run_phase(struct runner *runner, struct phase *phase)
{
    struct tally start = take_tally(runner, NULL);

    read_statistics(runner, phase);
    int rc = run_jobs(runner, phase, &start);
    if (rc < 0)
        return rc;

    struct tally stop = take_tally(runner, NULL);
    rc = settle(runner, phase);

    struct tally end = take_tally(runner, NULL);
    phase->total = tally_between(&start, &end);
    phase->owed = tally_between(&stop, &end);
    split_at_fill(runner, phase, &start, &end);
    finish_statistics(runner, phase);
    return rc;
}

static int check_value_sizes(const struct job_file *file, const struct engine_run *run)
{
    for (const struct job *job = file->jobs; job < file->jobs + file->job_count; job++) {
        if (job->trace || job_max_block_bytes(job) <= run->facts.max_value_bytes)
            continue;
        return job_file_blame_job(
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
    for (size_t seat = 0; rc == 0 && seat < plan->seat_count && !plan->is_interrupted();) {
        struct phase *phase = &run->phases[run->phase_count++];

        phase->first_seat = seat;
        phase->seat_count = plan_phase_size(plan, seat);
        seat += phase->seat_count;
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

    runner->config.observe_write = drives_observe;
    runner->config.observer_context = &runner->drives;
    int rc = drives_init(&runner->drives, plan->cache, plan->over_provisioning);
    return rc < 0 ? fail(rc, "--ssd-model: %s", error_message()) : 0;
}

int engine_run(const struct plan *plan, const struct driver *driver, struct engine_run *run)
{
    struct runner runner = {.plan = plan, .run = run};

    *run = (struct engine_run){
        .driver = driver,
        .measures = calloc(plan->seat_count, sizeof *run->measures),
        .phases = calloc(plan->file->job_count, sizeof *run->phases),
        .models_drives = driver->reports_writes && plan->over_provisioning > 0,
    };
    int rc = run->measures && run->phases ? configure(&runner) : fail_no_memory();
    if (rc == 0)
        rc = open_and_run(&runner);

    drives_free(&runner.drives);
    terminal_clear_status();
    return rc;
}

void engine_run_free(struct engine_run *run)
{
    free(run->measures);
    free(run->phases);
}
