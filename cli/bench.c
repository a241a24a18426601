#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "base/units.h"
#include "bench/job/job_keys.h"
#include "bench/job/number.h"
#include "bench/results/reports.h"
#include "cli/arguments.h"
#include "cli/interrupt.h"
#include "cli/trace_flags.h"
#include "tools/lib/report/terminal.h"

struct bench {
    const struct arguments *arguments;
    const struct driver *drivers[MAX_DRIVERS];
    size_t driver_count;
    struct job_file file;
    struct plan plan;
};

/* Flags that fio's users type by habit. They are ignored, as they are in a job file. */
static const char *const habitual_keys[] = {"filename", "directory", "ioengine", "direct", NULL};

static const char *key_name(size_t index)
{
    size_t job_keys = job_key_name_count();

    return index < job_keys ? job_key_name(index) : habitual_keys[index - job_keys];
}

static bool key_needs_value(size_t index)
{
    const struct job_key *key = job_key_find(key_name(index));

    return !key || !job_key_is_switch(key);
}

static int read_engines(struct bench *bench)
{
    const char *list = arguments_value(bench->arguments, "engine");
    int count = drivers_parse(list ? list : "weir", bench->drivers);

    if (count < 0)
        return fail(count, "--engine: %s", error_message());
    bench->driver_count = (size_t)count;
    return 0;
}

static int read_streams(const struct arguments *arguments, struct plan *plan)
{
    const char *text = arguments_value(arguments, "ssd-streams");
    uint64_t streams = 1;

    if (text &&
        (job_parse_number(text, 1024, &streams) < 0 || !streams || streams > SSD_MAX_STREAMS))
        return fail(-EINVAL, "--ssd-streams=%.40s: expected a number from 1 to %d", text,
                    SSD_MAX_STREAMS);
    if (text && plan->over_provisioning <= 0)
        return fail(-EINVAL, "--ssd-streams describes the modelled drive (add --ssd-model=7)");
    plan->ssd_streams = (unsigned)streams;
    return 0;
}

static int read_drive_flags(const struct arguments *arguments, struct plan *plan)
{
    const char *spare = arguments_value(arguments, "ssd-model");
    const char *endurance = arguments_value(arguments, "endurance");
    double percent = 0;
    char number[32];

    if (spare && (job_parse_percent(spare, &percent) < 0 || percent < 1))
        return fail(-EINVAL, "--ssd-model=%.40s: expected a percentage from 1 to 100, such as 7",
                    spare);
    plan->over_provisioning = percent / 100;

    int rc = read_streams(arguments, plan);
    if (rc < 0)
        return rc;

    (void)snprintf(number, sizeof number, "%s", endurance ? endurance : "1");
    char *unit = strcasestr(number, "dwpd");
    if (unit && !unit[strlen("dwpd")])
        *unit = '\0';
    if (parse_decimal(number, &plan->rated_writes_per_day) < 0 || plan->rated_writes_per_day <= 0)
        return fail(-EINVAL, "--endurance=%.40s: expected drive writes a day, such as 0.3 or 3",
                    endurance);
    return 0;
}

static int read_job_file(struct bench *bench)
{
    const struct arguments *arguments = bench->arguments;
    struct text_reader *text = NULL;
    int rc = 0;

    for (size_t i = 0; i < arguments->flag_count && rc == 0; i++) {
        if (arguments->flags[i].kind == FLAG_KEY)
            rc = job_file_override(&bench->file, arguments->flags[i].name,
                                   arguments->flags[i].value);
    }
    if (rc == 0)
        rc = text_open(arguments->operands[0], &text);
    if (rc == 0)
        rc = job_file_read(&bench->file, text);
    text_close(text);
    return rc;
}

/* A flag wins over the job file. */
static int apply_cache_options(const struct bench *bench)
{
    const struct job_entries *globals = &bench->file.globals;

    for (size_t i = 0; i < globals->count; i++) {
        const struct job_entry *entry = &globals->entries[i];

        if (!job_file_is_cache_option(entry) || arguments_value(bench->arguments, entry->name))
            continue;
        int rc = cache_setup_set(bench->arguments->cache, entry->name, entry->value);
        if (rc < 0)
            return fail(rc, "%s: %s", entry->place, error_message());
    }
    return 0;
}

/* What stands for the disk that a job names. */
static uint64_t room_bytes(const struct cache_setup *cache)
{
    return disk_bytes(cache) ? disk_bytes(cache) : cache_setup_memory_bytes(cache);
}

static int make_plan(struct bench *bench)
{
    int rc = read_engines(bench);

    if (rc == 0)
        rc = read_drive_flags(bench->arguments, &bench->plan);
    if (rc == 0)
        rc = trace_flags_read(bench->arguments, &bench->plan.trace_settings);
    if (rc == 0)
        rc = read_job_file(bench);
    if (rc == 0)
        rc = apply_cache_options(bench);
    if (rc == 0)
        rc = job_file_resolve(&bench->file, room_bytes(bench->arguments->cache));
    return rc < 0 ? rc : plan_complete(&bench->plan, bench->drivers, bench->driver_count);
}

static void print_notes(const struct job_file *file)
{
    if (file->title)
        terminal_note("%s: skipped as a title: %.80s", file->title->place, file->title->name);
    if (*file->ignored_keys)
        terminal_note("ignored, as they mean nothing for a cache: %s", file->ignored_keys);
}

/* Finishes the page, if there is one. */
static int report(const struct bench *bench, const struct results *results, struct html_page **page)
{
    int rc = 0;

    if (bench->arguments->wants_json)
        report_json(results, stdout);
    else
        report_text(results, stdout);

    if (*page)
        rc = report_html(results, *page);
    if (rc == 0 && *page) {
        rc = html_finish(*page);
        *page = NULL;
    }
    return rc == 0 && results->was_interrupted ? EXIT_FAILURE : rc;
}

static int run_plan(const struct bench *bench)
{
    const char *page_path = arguments_value(bench->arguments, "report");
    struct html_page *page = NULL;
    struct results *results = NULL;
    char title[256];

    interrupt_catch();
    (void)snprintf(title, sizeof title, "weir bench %s", bench->arguments->operands[0]);
    int rc = page_path ? html_open(page_path, title, &page) : 0;
    if (rc < 0)
        return rc;

    print_notes(&bench->file);
    rc = results_gather(&bench->plan, bench->drivers, bench->driver_count, &results);
    if (rc == 0)
        rc = report(bench, results, &page);

    html_abandon(page);
    results_free(results);
    return rc;
}

static int run(const struct arguments *arguments)
{
    struct bench bench = {.arguments = arguments};

    bench.plan = (struct plan){.file = &bench.file,
                               .cache = arguments->cache,
                               .rocksdb_options = arguments_value(arguments, "rocksdb-options"),
                               .is_interrupted = interrupt_requested};
    int rc = make_plan(&bench);
    if (rc == 0)
        rc = run_plan(&bench);

    plan_free(&bench.plan);
    job_file_free(&bench.file);
    return rc;
}

static const struct flag flags[] = {
    {"engine", "E,...",
     "what to run the jobs on, one after another: weir (the default), rocksdb, rocksdb-fifo, "
     "rocksdb-blob, or null, which does nothing"},
    {"report", "FILE.html", "also write a page with plots"},
    {"ssd-model", "PERCENT",
     "model the writes inside an SSD with this much over-provisioning, such as 7"},
    {"ssd-streams", "N", "give the modelled SSD this many placement handles (default: 1)"},
    {"endurance", "DWPD",
     "the drive's rated writes a day over five years, for its lifetime "
     "(default: 1)"},
    {"rocksdb-options", "TEXT",
     "overrides of RocksDB's settings, such as \"write_buffer_size=64M;max_background_jobs=4\""},
    {NULL, NULL, NULL},
};

const struct command bench_command = {
    .name = "bench",
    .summary = "run a fio job file on the cache, and on RocksDB beside it",
    .description = "A block is a key, and bs is the size of its value. Read, write and trim are\n"
                   "get, set and delete, and a read that misses fills the key. The jobs share\n"
                   "one cache, on a temporary file unless --devices is given. A job's filename\n"
                   "and directory are never opened.",
    .example = "weir bench jobs/quickstart.fio --engine weir,rocksdb-fifo --report report.html",
    .operand = "JOB.fio",
    .flags = flags,
    .takes_cache_options = true,
    .takes_trace_flags = true,
    .key_name = key_name,
    .key_needs_value = key_needs_value,
    .run = run,
};
