#include <math.h>
#include <time.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/name_match.h"
#include "bench/results/reports.h"
#include "bench/results/row_metrics.h"
#include "tools/lib/report/format.h"
#include "tools/lib/report/json.h"
#include "tools/lib/report/ratio.h"

static bool is_set_in(const char *name, const struct job_entry *first, const struct job_entry *end)
{
    while (first < end && !name_equals(first->name, name))
        first++;
    return first < end;
}

/* Leaves out what a later entry, or one of `winners`, replaces. */
static void write_settings(struct json *json, struct job_entry_span settings,
                           const struct job_entries *winners)
{
    for (size_t i = 0; i < settings.count; i++) {
        const struct job_entry *entry = &settings.first[i];

        if (!is_set_in(entry->name, entry + 1, settings.first + settings.count) &&
            !(winners->count &&
              is_set_in(entry->name, winners->entries, winners->entries + winners->count)))
            json_string(json, entry->name, entry->value ? entry->value : "");
    }
}

static void write_job_options(struct json *json, const struct job_file *file, const struct job *job)
{
    const struct job_entries none = {0};

    json_begin_object(json, "job options");
    write_settings(json, file->sections[job - file->jobs], &file->overrides);
    write_settings(json, (struct job_entry_span){file->overrides.entries, file->overrides.count},
                   &none);
    json_end_object(json);
}

static void write_global_options(struct json *json, const struct job_file *file)
{
    json_begin_object(json, "global options");
    write_settings(json, (struct job_entry_span){file->globals.entries, file->globals.count},
                   &file->overrides);
    json_end_object(json);
}

/* With percentiles if `job` is not NULL. */
static void write_latency(struct json *json, const char *name, const struct histogram *latency,
                          const struct job *job)
{
    json_begin_object(json, name);
    json_count(json, "min", latency->moments.min);
    json_count(json, "max", latency->moments.max);
    json_number(json, "mean", moments_mean(&latency->moments));
    json_number(json, "stddev", moments_deviation(&latency->moments));
    json_count(json, "N", latency->moments.count);
    if (job) {
        json_begin_object(json, "percentile");
        for (unsigned i = 0; i < job->percentile_count; i++)
            json_count(json, cell_printf("%f", job->percentiles[i]).text,
                       histogram_percentile(latency, job->percentiles[i]));
        json_end_object(json);
    }
    json_end_object(json);
}

/* The row's percentage of its group's bandwidth. */
static double bandwidth_percent(const struct results *results, const struct row *row,
                                enum direction direction)
{
    double own = thread_stats_rate(&row->stats, row->stats.directions[direction].bytes);
    double all = 0;

    for (const struct row *peer = results->rows; peer < results->rows + results->row_count;
         peer++) {
        if (peer->run == row->run && peer->group == row->group)
            all += thread_stats_rate(&peer->stats, peer->stats.directions[direction].bytes);
    }
    return all > 0 ? 100 * own / all : 0;
}

static void write_samples(struct json *json, const struct direction_stats *measured)
{
    json_count(json, "bw_min", measured->bytes_per_second.min / 1024);
    json_count(json, "bw_max", measured->bytes_per_second.max / 1024);
    json_number(json, "bw_mean", moments_mean(&measured->bytes_per_second) / 1024);
    json_number(json, "bw_dev", moments_deviation(&measured->bytes_per_second) / 1024);
    json_count(json, "bw_samples", measured->bytes_per_second.count);
    json_count(json, "iops_min", measured->iops.min);
    json_count(json, "iops_max", measured->iops.max);
    json_number(json, "iops_mean", moments_mean(&measured->iops));
    json_number(json, "iops_stddev", moments_deviation(&measured->iops));
    json_count(json, "iops_samples", measured->iops.count);
}

static const struct histogram no_latency;

static void write_direction(struct json *json, const struct results *results, const struct row *row,
                            enum direction direction)
{
    const struct direction_stats *measured = &row->stats.directions[direction];
    uint64_t operations = thread_stats_count(&row->stats, direction);
    uint64_t bandwidth = (uint64_t)thread_stats_rate(&row->stats, measured->bytes);

    json_begin_object(json, direction_name(direction));
    json_count(json, "io_bytes", measured->bytes);
    json_count(json, "io_kbytes", measured->bytes / 1024);
    json_count(json, "bw_bytes", bandwidth);
    json_count(json, "bw", bandwidth / 1024);
    json_number(json, "iops", thread_stats_rate(&row->stats, operations));
    json_count(json, "runtime",
               operations ? (row->stats.runtime_ns + NS_PER_MS - 1) / NS_PER_MS : 0);
    json_count(json, "total_ios", operations);
    json_count(json, "short_ios", 0);
    json_count(json, "drop_ios", 0);

    /* As with fio's synchronous engines, submission is part of the completion latency. */
    write_latency(json, "slat_ns", &no_latency, NULL);
    write_latency(json, "clat_ns", &measured->latency_ns, row->job);
    write_latency(json, "lat_ns", &measured->latency_ns, NULL);
    json_number(json, "bw_agg", bandwidth_percent(results, row, direction));
    write_samples(json, measured);
    json_end_object(json);
}

static double percent_below(const struct row *row, uint64_t nanoseconds)
{
    uint64_t count = 0;

    for (size_t i = 0; i < DIRECTIONS; i++)
        count += histogram_count_below(&row->stats.directions[i].latency_ns, nanoseconds);
    return 100 * ratio(count, row_operations(row));
}

/* Each entry is the percentage of operations from the bound before it up to its own. */
static void write_latency_bands(struct json *json, const struct row *row)
{
    static const char *const names[] = {"latency_ns", "latency_us", "latency_ms"};
    static const unsigned bounds[] = {2, 4, 10, 20, 50, 100, 250, 500, 750, 1000, 2000};
    uint64_t unit_ns = 1;
    double below = 0;

    for (size_t unit = 0; unit < 3; unit++, unit_ns *= 1000) {
        bool is_last = unit == 2;

        json_begin_object(json, names[unit]);
        for (size_t i = 0; i < COUNT_OF(bounds) - !is_last; i++) {
            double percent = percent_below(row, bounds[i] * unit_ns);

            json_number(json, cell_printf("%u", bounds[i]).text, percent - below);
            below = percent;
        }
        if (is_last)
            json_number(json, ">=2000", row_operations(row) ? 100 - below : 0);
        json_end_object(json);
    }
}

static void write_usage(struct json *json, const struct row *row)
{
    static const char *const levels[DEPTH_LEVELS] = {"1", "2", "4", "8", "16", "32", ">=64"};
    const struct thread_stats *stats = &row->stats;
    uint64_t issued = 0;

    json_count(json, "job_runtime", stats->thread_ns / NS_PER_MS);
    json_number(json, "usr_cpu", 100 * ratio(stats->user_ns, stats->thread_ns));
    json_number(json, "sys_cpu", 100 * ratio(stats->system_ns, stats->thread_ns));
    json_count(json, "ctx", stats->context_switches);
    json_count(json, "majf", stats->major_faults);
    json_count(json, "minf", stats->minor_faults);

    for (size_t i = 0; i < DEPTH_LEVELS; i++)
        issued += stats->depth_levels[i];
    json_begin_object(json, "iodepth_level");
    for (size_t i = 0; i < DEPTH_LEVELS; i++)
        json_number(json, levels[i], 100 * ratio(stats->depth_levels[i], issued));
    json_end_object(json);
}

static void write_latency_target(struct json *json, const struct row *row)
{
    json_count(json, "latency_depth", row->stats.final_depth);
    json_count(json, "latency_target", row->job->latency.target_ns / 1000);
    json_number(json, "latency_percentile", row->job->latency.percentile);
    json_count(json, "latency_window", row->job->latency.window_ns / 1000);
}

static void write_steadystate(struct json *json, const struct row *row)
{
    const struct job_steadystate *settings = &row->job->steadystate;
    const struct steadystate_result *result = &row->stats.steadystate;

    json_begin_object(json, "steadystate");
    json_string(json, "ss", settings->text);
    json_count(json, "duration", settings->duration_ns / NS_PER_SECOND);
    json_count(json, "attained", result->is_attained);
    json_string(json, "criterion",
                cell_printf("%f%s", result->criterion, settings->is_percent ? "%" : "").text);
    json_number(json, "max_deviation", result->max_deviation);
    json_number(json, "slope", result->slope);
    json_begin_object(json, "data");
    json_number(json, "bw_mean", result->mean_bytes_per_second);
    json_number(json, "iops_mean", result->mean_iops);
    json_end_object(json);
    json_end_object(json);
}

static void write_part(struct json *json, const char *name, const struct row *row,
                       const struct totals *part)
{
    if (!part->of[TOTAL_OPERATIONS]) {
        json_string(json, name, NULL);
        return;
    }
    json_begin_object(json, name);
    json_number(json, "hit_ratio", totals_ratio(part, TOTAL_HITS, TOTAL_GETS));
    json_count(json, "set_bytes", row_share(row, part->of[TOTAL_SET_BYTES]));
    json_count(json, "flash_bytes_written", row_share(row, part->of[TOTAL_FLASH_BYTES]));
    json_count(json, "kernel_bytes_written", row_share(row, part->of[TOTAL_KERNEL_BYTES]));
    json_number(json, "write_amplification",
                totals_ratio(part, TOTAL_FLASH_BYTES, TOTAL_SET_BYTES));
    json_number(json, "kept_ratio", totals_kept_ratio(part));
    json_number(json, "kept_write_amplification",
                totals_kept_amplification(part, TOTAL_FLASH_BYTES));
    json_end_object(json);
}

static void write_set_outcomes(struct json *json, const struct row *row)
{
    uint64_t bytes[SET_OUTCOMES];

    if (!row_set_outcomes(row, bytes))
        return;

    json_begin_object(json, "set_outcomes");
    for (size_t i = 0; i < SET_OUTCOMES; i++)
        json_count(json, set_outcome_names[i].key, bytes[i]);
    json_end_object(json);
    json_count(json, "inherited_bytes",
               row_share(row, row->phase->total.of[TOTAL_UNWRITTEN_BEFORE_BYTES]));
}

static void write_breakdown(struct json *json, const struct row *row)
{
    uint64_t bytes = 0;

    if (!row_breakdown(row, breakdown_parts, &bytes))
        return;

    json_begin_object(json, "breakdown");
    for (const struct breakdown_part *part = breakdown_parts; part->key; part++) {
        if (row_breakdown(row, part, &bytes))
            json_count(json, part->key, bytes);
    }
    json_end_object(json);
}

static void write_model(struct json *json, const struct results *results, const struct row *row)
{
    json_begin_object(json, "ssd_model");
    json_number(json, "over_provisioning", results->plan->over_provisioning);
    json_count(json, "capacity_bytes", disk_bytes(results->plan->cache));
    json_count(json, "streams", results->plan->ssd_streams);
    json_count(json, "discarded_bytes",
               row_share(row, row->phase->total.of[TOTAL_MODEL_DISCARDED_BYTES]));
    json_number(json, "amplification", row_model_amplification(row));
    json_number(json, "in_place_amplification", row_in_place_amplification(row));
    json_end_object(json);
}

static void write_cache(struct json *json, const struct results *results, const struct row *row)
{
    const struct thread_stats *stats = &row->stats;
    const struct phase *phase = row->phase;

    json_begin_object(json, "cache");
    json_number(json, "hit_ratio", row_hit_ratio(row));
    json_number(json, "byte_hit_ratio", row_byte_hit_ratio(row));
    json_count(json, "hits", stats->hits);
    json_count(json, "misses", thread_stats_count(stats, DIRECTION_READ) - stats->hits);
    json_count(json, "fills", stats->fills);
    json_count(json, "refused_sets", stats->refused_sets);
    json_count(json, "set_bytes", stats->set_bytes);
    json_count(json, "flash_bytes_written", row_share(row, phase->total.of[TOTAL_FLASH_BYTES]));
    json_count(json, "kernel_bytes_written", row_share(row, phase->total.of[TOTAL_KERNEL_BYTES]));
    json_number(json, "write_amplification", row_amplification(row, TOTAL_FLASH_BYTES));
    json_number(json, "kept_ratio", row_kept_ratio(row));
    json_number(json, "kept_write_amplification", row_kept_amplification(row, TOTAL_FLASH_BYTES));
    json_number(json, "kernel_write_amplification", row_amplification(row, TOTAL_KERNEL_BYTES));
    json_count(json, "owed_bytes_written", row_share(row, phase->deferred.of[TOTAL_FLASH_BYTES]));
    json_count(json, "owed_ms", phase->deferred.of[TOTAL_NS] / NS_PER_MS);
    json_count(json, "simulated_seconds", phase->total.of[TOTAL_SIMULATED_SECONDS]);
    json_number(json, "drive_writes_per_day", row_drive_writes_per_day(results, row));
    json_number(json, "lifetime_years", row_lifetime_years(results, row));
    write_part(json, "first_fill", row, &phase->first_fill);
    write_part(json, "steady_state", row, &phase->steady);
    write_set_outcomes(json, row);
    write_breakdown(json, row);
    if (row->run->models_drives)
        write_model(json, results, row);

    json_begin_object(json, "statistics");
    for (size_t i = 0; i < phase->statistic_count; i++)
        json_count(json, phase->statistics[i].name, phase->statistics[i].value);
    json_end_object(json);
    json_end_object(json);
}

static void write_row(struct json *json, const struct results *results, const struct row *row)
{
    json_begin_object(json, NULL);
    json_string(json, "jobname", row->job->name);
    json_string(json, "engine", row->run->driver->name);
    json_count(json, "groupid", row->group);
    json_count(json, "error", 0); /* a run that fails has no report */
    json_count(json, "eta", 0);
    json_count(json, "elapsed", row->stats.runtime_ns / NS_PER_SECOND + 1);
    if (row->job->description)
        json_string(json, "desc", row->job->description);
    write_job_options(json, results->plan->file, row->job);
    for (enum direction direction = 0; direction < DIRECTIONS; direction++)
        write_direction(json, results, row, direction);

    json_begin_object(json, "sync");
    json_count(json, "total_ios", row->stats.sync_latency_ns.moments.count);
    write_latency(json, "lat_ns", &row->stats.sync_latency_ns,
                  row->stats.sync_latency_ns.moments.count ? row->job : NULL);
    json_end_object(json);

    write_usage(json, row);
    write_latency_bands(json, row);
    write_latency_target(json, row);
    if (job_has_steadystate(row->job))
        write_steadystate(json, row);
    write_cache(json, results, row);
    json_end_object(json);
}

static void write_time(struct json *json)
{
    struct timespec now;
    struct tm local;
    char text[64] = "";

    clock_gettime(CLOCK_REALTIME, &now);
    if (localtime_r(&now.tv_sec, &local))
        (void)strftime(text, sizeof text, "%a %b %e %H:%M:%S %Y", &local);
    json_count(json, "timestamp", (uint64_t)now.tv_sec);
    json_count(json, "timestamp_ms",
               (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / NS_PER_MS);
    json_string(json, "time", text);
}

void report_json(const struct results *results, FILE *out)
{
    struct json json = {.out = out};

    json_begin_object(&json, NULL);
    json_string(&json, "fio version", cell_printf("weir-%s", weir_version()).text);
    write_time(&json);
    json_bool(&json, "interrupted", results->was_interrupted);
    write_global_options(&json, results->plan->file);

    json_begin_array(&json, "jobs");
    for (size_t i = 0; i < results->row_count; i++)
        write_row(&json, results, &results->rows[i]);
    json_end_array(&json);

    json_begin_array(&json, "engines");
    for (const struct engine_run *run = results->runs; run < results->runs + results->run_count;
         run++) {
        json_begin_object(&json, NULL);
        json_string(&json, "name", run->driver->name);
        json_string(&json, "version", *run->facts.version ? run->facts.version : NULL);
        json_string(&json, "settings", run->facts.settings);
        json_string(&json, "caveat", run->driver->caveat);
        json_count(&json, "close_bytes_written", run->close_bytes);
        json_end_object(&json);
    }
    json_end_array(&json);
    json_end_object(&json);
}
