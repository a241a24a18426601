#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "base/clock.h"
#include "bench/job/value.h"
#include "bench/results/comparison.h"
#include "bench/results/reports.h"
#include "bench/results/row_metrics.h"
#include "tools/lib/report/ratio.h"
#include "tools/lib/report/terminal.h"

enum { PAGE_COLUMNS = 100, PERCENTILES_A_LINE = 4, PARTS_A_LINE = 4 };

/* Writes an indented paragraph, broken at spaces. */
static void print_wrapped(FILE *out, const char *text)
{
    while (*text) {
        char line[PAGE_COLUMNS - 1];
        size_t length = strnlen(text, sizeof line - 1);
        const char *space = text[length] ? memrchr(text, ' ', length + 1) : NULL;

        if (space)
            length = (size_t)(space - text);
        (void)snprintf(line, sizeof line, "%.*s", (int)length, text);
        fputs("  ", out);
        terminal_write(out, line);
        fputc('\n', out);
        text += length + strspn(text + length, " ");
    }
}

static void print_heading(FILE *out, const struct row *row)
{
    const struct job *job = row->job;

    fputc('\n', out);
    terminal_write(out, job->name);
    fprintf(out, ": (groupid=%u, jobs=%zu): engine=%s, ", row->group, row->thread_count,
            row->run->driver->name);
    if (job->trace) {
        fputs("trace=", out);
        terminal_write(out, job->trace);
    } else {
        fprintf(out, "rw=%s, size=%s", job_pattern_name(job),
                cell_bytes((double)job->size.bytes).text);
    }
    fprintf(out, ", iodepth=%" PRIu64 "\n", job->depth);
    if (job->description)
        print_wrapped(out, job->description);
}

static void print_latency(FILE *out, const struct job *job, const struct histogram *latency)
{
    const struct moments *moments = &latency->moments;
    bool is_short = histogram_percentile(latency, 50) < 10000;
    const char *unit = is_short ? "nsec" : "usec";
    double scale = is_short ? 1 : 1000;

    fprintf(out, "    clat (%s): min=%.0f, max=%.0f, avg=%.2f, stdev=%.2f\n", unit,
            (double)moments->min / scale, (double)moments->max / scale,
            moments_mean(moments) / scale, moments_deviation(moments) / scale);
    fprintf(out, "    clat percentiles (%s):", unit);
    for (unsigned i = 0; i < job->percentile_count; i++) {
        fputs(i ? "," : "", out);
        fputs(i % PERCENTILES_A_LINE ? "" : "\n     |", out);
        fprintf(out, " %5.2fth=[%7.0f]", job->percentiles[i],
                (double)histogram_percentile(latency, job->percentiles[i]) / scale);
    }
    fputc('\n', out);
}

static void print_direction(FILE *out, const struct row *row, enum direction direction)
{
    const struct direction_stats *measured = &row->stats.directions[direction];
    uint64_t operations = thread_stats_count(&row->stats, direction);
    double bandwidth = thread_stats_rate(&row->stats, measured->bytes);

    if (!operations)
        return;

    fprintf(out, "  %s: IOPS=%s, BW=%s/s (%s/s)(%s/%" PRIu64 "msec)\n", direction_name(direction),
            cell_count(thread_stats_rate(&row->stats, operations)).text, cell_bytes(bandwidth).text,
            cell_decimal_bytes(bandwidth).text, cell_bytes((double)measured->bytes).text,
            row->stats.runtime_ns / NS_PER_MS);
    print_latency(out, row->job, &measured->latency_ns);
}

static void print_syncs(FILE *out, const struct row *row)
{
    const struct histogram *latency = &row->stats.sync_latency_ns;

    if (!latency->moments.count)
        return;

    fprintf(out, "  fsync: total=%" PRIu64 "\n", latency->moments.count);
    print_latency(out, row->job, latency);
}

static void print_criteria(FILE *out, const struct row *row)
{
    const struct job *job = row->job;
    const struct steadystate_result *result = &row->stats.steadystate;

    if (job->latency.target_ns)
        fprintf(out,
                "  latency      : target=%s, window=%s, percentile=%g%%, depth=%" PRIu64 "%s\n",
                cell_latency((double)job->latency.target_ns).text,
                cell_latency((double)job->latency.window_ns).text, job->latency.percentile,
                row->stats.final_depth,
                row->stats.missed_latency_target ? " (the target was missed even there)" : "");
    if (job_has_steadystate(job))
        fprintf(out, "  steadystate  : attained=%s, bw=%s/s, iops=%s, %s=%.3f%s\n",
                result->is_attained ? "yes" : "no", cell_bytes(result->mean_bytes_per_second).text,
                cell_count(result->mean_iops).text,
                job->steadystate.uses_slope ? "slope" : "deviation", result->criterion,
                job->steadystate.is_percent ? "%" : "");
}

static void print_counts(FILE *out, const struct row *row)
{
    const struct thread_stats *stats = &row->stats;

    fprintf(out, "  cpu          : usr=%.2f%%, sys=%.2f%%, ctx=%" PRIu64 "\n",
            ratio(stats->user_ns, stats->thread_ns) * 100,
            ratio(stats->system_ns, stats->thread_ns) * 100, stats->context_switches);
    fprintf(out, "  issued rwt   : total=%" PRIu64 ",%" PRIu64 ",%" PRIu64 ", fills=%" PRIu64,
            thread_stats_count(stats, DIRECTION_READ), thread_stats_count(stats, DIRECTION_WRITE),
            thread_stats_count(stats, DIRECTION_TRIM), stats->fills);
    if (stats->refused_sets)
        fprintf(out, ", too large to store=%" PRIu64, stats->refused_sets);
    fputc('\n', out);
    if (thread_stats_count(stats, DIRECTION_READ))
        fprintf(out, "  hit ratio    : %.2f%% of reads, %.2f%% of their bytes\n",
                row_hit_ratio(row) * 100, row_byte_hit_ratio(row) * 100);
}

static void print_part(FILE *out, const struct row *row, const char *label,
                       const struct totals *part)
{
    if (!part->of[TOTAL_SET_BYTES])
        return;

    fprintf(out, "    %-11s: set=%s, written=%s, amplification=%.3f", label,
            cell_bytes((double)row_share(row, part->of[TOTAL_SET_BYTES])).text,
            cell_bytes((double)row_share(row, part->of[TOTAL_FLASH_BYTES])).text,
            totals_ratio(part, TOTAL_FLASH_BYTES, TOTAL_SET_BYTES));
    fprintf(out, ", kept=%.1f%% (at %.3f)", totals_kept_ratio(part) * 100,
            totals_kept_amplification(part, TOTAL_FLASH_BYTES));
    if (part->of[TOTAL_GETS])
        fprintf(out, ", hits=%.2f%%", totals_ratio(part, TOTAL_HITS, TOTAL_GETS) * 100);
    fputc('\n', out);
}

static void print_kept(FILE *out, const struct row *row)
{
    uint64_t inherited_bytes = row_share(row, row->phase->total.of[TOTAL_UNWRITTEN_BEFORE_BYTES]);
    uint64_t bytes[SET_OUTCOMES];

    fprintf(out, "    kept       : %.1f%% of the bytes set, amplification of what was kept=%.3f\n",
            row_kept_ratio(row) * 100, row_kept_amplification(row, TOTAL_FLASH_BYTES));
    if (!row_set_outcomes(row, bytes))
        return;

    for (size_t i = 0; i < SET_OUTCOMES; i++)
        fprintf(out, "%s%s=%s", i ? ", " : "    bytes set  : ", set_outcome_names[i].label,
                cell_bytes((double)bytes[i]).text);
    if (inherited_bytes)
        fprintf(out, "\n                 (these include %s that DRAM held when the job began)",
                cell_bytes((double)inherited_bytes).text);
    fputc('\n', out);
}

static void print_breakdown(FILE *out, const struct row *row)
{
    unsigned printed = 0;

    for (const struct breakdown_part *part = breakdown_parts; part->key; part++) {
        uint64_t bytes = 0;

        if (!part->label || !row_breakdown(row, part, &bytes))
            continue;
        if (!printed)
            fputs("    breakdown  : ", out);
        else
            fputs(printed % PARTS_A_LINE ? ", " : ",\n                 ", out);
        fprintf(out, "%s=%s", part->label, cell_bytes((double)bytes).text);
        printed++;
    }
    if (printed)
        fputc('\n', out);
}

static void print_wear(FILE *out, const struct results *results, const struct row *row)
{
    const struct totals *part = row_steady_part(row);
    double per_day = row_drive_writes_per_day(results, row);

    fprintf(out, "  wear         : %s drive writes a day %s; a drive rated for %g lasts %s\n",
            cell_printf(per_day < 100 ? "%.2f" : "%.0f", per_day).text,
            part->of[TOTAL_SIMULATED_SECONDS] ? "of simulated time" : "at this speed",
            results->plan->rated_writes_per_day, cell_years(row_lifetime_years(results, row)).text);
    if (!row->run->models_drives)
        return;

    fprintf(
        out, "  SSD (a model): %s with %g%% spare, streams=%u, discarded=%s\n",
        cell_bytes((double)disk_bytes(results->plan->cache)).text,
        results->plan->over_provisioning * 100, results->plan->ssd_streams,
        cell_bytes((double)row_share(row, row->phase->total.of[TOTAL_MODEL_DISCARDED_BYTES])).text);
    fprintf(out, "                 amplification inside the drive=%.3f",
            row_model_amplification(row));
    if (!isnan(row_in_place_amplification(row)))
        fprintf(out, ", written in place=%.3f", row_in_place_amplification(row));
    fputc('\n', out);
}

static void print_writes(FILE *out, const struct results *results, const struct row *row)
{
    const struct phase *phase = row->phase;
    uint64_t written_bytes = row_share(row, phase->total.of[TOTAL_FLASH_BYTES]);
    uint64_t deferred_bytes = row_share(row, phase->deferred.of[TOTAL_FLASH_BYTES]);

    fprintf(out, "  flash        : set=%s, written=%s (kernel: %s), write amplification=%.3f\n",
            cell_bytes((double)row->stats.set_bytes).text, cell_bytes((double)written_bytes).text,
            cell_bytes((double)row_share(row, phase->total.of[TOTAL_KERNEL_BYTES])).text,
            row_amplification(row, TOTAL_FLASH_BYTES));
    if (!row->stats.set_bytes)
        return;

    print_kept(out, row);
    if (!written_bytes)
        return;

    print_part(out, row, "first fill", &phase->first_fill);
    print_part(out, row, "steady", &phase->steady);
    if (deferred_bytes)
        fprintf(out, "    still owed : %s of that was written in %s after the job's end\n",
                cell_bytes((double)deferred_bytes).text,
                cell_latency((double)phase->deferred.of[TOTAL_NS]).text);
    print_breakdown(out, row);
    print_wear(out, results, row);
}

static void print_group_line(FILE *out, const struct row *first, const struct row *last,
                             enum direction direction)
{
    static const char *const labels[DIRECTIONS] = {"READ", "WRITE", "TRIM"};
    uint64_t longest_ns = 0;
    uint64_t shortest_ns = UINT64_MAX;
    uint64_t bytes = 0;

    for (const struct row *row = first; row <= last; row++) {
        uint64_t runtime_ns = row->stats.runtime_ns;

        if (!thread_stats_count(&row->stats, direction))
            continue;
        bytes += row->stats.directions[direction].bytes;
        longest_ns = runtime_ns > longest_ns ? runtime_ns : longest_ns;
        shortest_ns = runtime_ns < shortest_ns ? runtime_ns : shortest_ns;
    }
    if (!longest_ns)
        return;

    double bandwidth = ratio(bytes, longest_ns) * (double)NS_PER_SECOND;
    fprintf(out, "  %5s: bw=%s/s (%s/s), io=%s (%s), run=%" PRIu64 "-%" PRIu64 "msec\n",
            labels[direction], cell_bytes(bandwidth).text, cell_decimal_bytes(bandwidth).text,
            cell_bytes((double)bytes).text, cell_decimal_bytes((double)bytes).text,
            shortest_ns / NS_PER_MS, longest_ns / NS_PER_MS);
}

static void print_groups(FILE *out, const struct results *results, const struct engine_run *run)
{
    const struct row *end = results->rows + results->row_count;
    const struct row *first = results->rows;

    for (const struct row *last = first; last < end; last++) {
        if (last + 1 < end && last[1].run == last->run && last[1].group == last->group)
            continue;
        if (last->run == run)
            fprintf(out, "\nRun status group %u (all jobs):\n", last->group);
        for (enum direction direction = 0; direction < DIRECTIONS && last->run == run; direction++)
            print_group_line(out, first, last, direction);
        first = last + 1;
    }
}

static void print_engine(FILE *out, const struct results *results, const struct engine_run *run)
{
    fprintf(out, "Engine %s:\n", run->driver->name);
    if (!strstr(run->facts.settings, run->facts.version))
        print_wrapped(out, run->facts.version);
    print_wrapped(out, run->facts.settings);
    if (run->driver->caveat)
        print_wrapped(out, run->driver->caveat);

    for (const struct row *row = results->rows; row < results->rows + results->row_count; row++) {
        if (row->run != run)
            continue;
        print_heading(out, row);
        for (enum direction direction = 0; direction < DIRECTIONS; direction++)
            print_direction(out, row, direction);
        print_syncs(out, row);
        print_counts(out, row);
        print_criteria(out, row);
        print_writes(out, results, row);
    }
    print_groups(out, results, run);
    if (run->close_bytes)
        fprintf(out, "\nClosing %s wrote %s more, which no job's figures include.\n",
                run->driver->name, cell_bytes((double)run->close_bytes).text);
    fputc('\n', out);
}

void report_text(const struct results *results, FILE *out)
{
    struct table comparison = comparison_table(results);

    for (size_t i = 0; i < results->run_count; i++)
        print_engine(out, results, &results->runs[i]);

    fprintf(out, "Summary%s (written: as the kernel counts; steady: once the engine has filled):\n",
            results->was_interrupted ? ", interrupted" : "");
    table_write_text(&comparison, out);
    fputc('\n', out);
    print_wrapped(out, comparison_explain(results).text);
}
