#include "bench/results/comparison.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "bench/results/row_metrics.h"

struct cell cell_printf(const char *format, ...)
{
    struct cell cell;
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(cell.text, sizeof cell.text, format, arguments);
    va_end(arguments);
    return cell;
}

/* Moves to the next unit at `limit`. `units` ends with NULL. */
static struct cell scaled(double value, double step, double limit, const char *const *units)
{
    size_t unit = 0;

    for (; value >= limit && units[unit + 1]; unit++)
        value /= step;
    return cell_printf("%.*f%s", unit ? (value < 10) + (value < 100) : 0, value, units[unit]);
}

struct cell cell_count(double count)
{
    return scaled(count, 1000, 10000, (const char *[]){"", "k", "M", "G", NULL});
}

struct cell cell_bytes(double bytes)
{
    return scaled(bytes, 1024, 10000,
                  (const char *[]){"B", "KiB", "MiB", "GiB", "TiB", "PiB", NULL});
}

struct cell cell_decimal_bytes(double bytes)
{
    return scaled(bytes, 1000, 10000, (const char *[]){"B", "kB", "MB", "GB", "TB", "PB", NULL});
}

struct cell cell_latency(uint64_t nanoseconds)
{
    return scaled((double)nanoseconds, 1000, 1000, (const char *[]){"ns", "us", "ms", "s", NULL});
}

struct cell cell_years(double years)
{
    double days = years * 365.25;

    if (years >= 1)
        return years < 1000 ? cell_printf("%.1f years", years) : cell_printf("over 1000 years");
    return days >= 1 ? cell_printf("%.1f days", days) : cell_printf("%.2f hours", days * 24);
}

static void fill_line(const struct row *row, struct cell *line)
{
    const struct thread_stats *stats = &row->stats;
    const struct totals *steady = &row->phase->steady;
    const struct cell none = {"-"};
    enum direction timed = DIRECTION_READ;

    while (timed < DIRECTION_TRIM && !thread_stats_count(stats, timed))
        timed++;

    *line++ = cell_printf("%s", row->job->name);
    *line++ = cell_printf("%s", row->run->driver->name);
    *line++ = cell_count(thread_stats_rate(stats, row_operations(row)));
    *line++ = cell_latency(histogram_percentile(&stats->directions[timed].latency_ns, 50));
    *line++ = cell_latency(histogram_percentile(&stats->directions[timed].latency_ns, 99));
    *line++ = timed == DIRECTION_READ ? cell_printf("%.2f%%", row_hit_ratio(row) * 100) : none;
    *line++ = cell_bytes((double)stats->set_bytes);
    *line++ = cell_bytes((double)row_share(row, row->phase->total.of[TOTAL_KERNEL_BYTES]));
    *line++ =
        stats->set_bytes ? cell_printf("%.2f", row_amplification(row, TOTAL_KERNEL_BYTES)) : none;
    *line = stats->set_bytes && steady->of[TOTAL_SET_BYTES]
                ? cell_printf("%.2f", totals_ratio(steady, TOTAL_KERNEL_BYTES, TOTAL_SET_BYTES))
                : none;
}

size_t comparison_job_count(const struct results *results)
{
    size_t count = 0;

    while (count < results->row_count && results->rows[count].run == results->runs)
        count++;
    return count;
}

int comparison_make(const struct results *results, struct comparison *comparison)
{
    static const char *const header[COMPARISON_COLUMNS] = {
        "job", "engine", "IOPS", "p50", "p99", "hits", "set", "written", "WA", "steady WA"};
    size_t job_count = comparison_job_count(results);

    comparison->line_count = 1;
    comparison->lines = calloc(1 + results->row_count, sizeof *comparison->lines);
    if (!comparison->lines)
        return fail_no_memory();

    for (size_t column = 0; column < COMPARISON_COLUMNS; column++)
        comparison->lines[0][column] = cell_printf("%s", header[column]);
    for (size_t job = 0; job < job_count; job++) {
        for (size_t row = job; row < results->row_count; row += job_count)
            fill_line(&results->rows[row], comparison->lines[comparison->line_count++]);
    }
    return 0;
}
