#include "bench/results/comparison.h"

#include "base/bytes.h"
#include "bench/results/row_metrics.h"

enum {
    JOB,
    ENGINE,
    IOPS,
    P50,
    P99,
    HITS,
    SET,
    WRITTEN,
    AMPLIFICATION,
    KEPT,
    KEPT_AMPLIFICATION,
    STEADY,
    STEADY_KEPT,
    COLUMNS
};

size_t comparison_job_count(const struct results *results)
{
    size_t count = 0;

    while (count < results->row_count && results->rows[count].run == results->runs)
        count++;
    return count;
}

/* The results run engine by engine, and the table job by job. */
static const struct row *row_at_line(const struct results *results, size_t line)
{
    size_t jobs = MAX(comparison_job_count(results), 1);
    size_t engines = MAX(results->row_count / jobs, 1);

    /* After an interrupt, the first jobs have run on one more engine than the others. */
    size_t first_jobs = results->row_count % jobs;
    if (line < first_jobs * (engines + 1))
        return &results->rows[line % (engines + 1) * jobs + line / (engines + 1)];

    line -= first_jobs;
    return &results->rows[line % engines * jobs + line / engines];
}

static struct table_value value_at(const void *results, size_t line, size_t column)
{
    const struct row *row = row_at_line(results, line);
    const struct thread_stats *stats = &row->stats;
    const struct totals *steady = &row->phase->steady;
    bool is_steady = stats->set_bytes && steady->of[TOTAL_SET_BYTES];
    enum direction timed = DIRECTION_READ;

    while (timed < DIRECTION_TRIM && !thread_stats_count(stats, timed))
        timed++;

    const struct histogram *latency = &stats->directions[timed].latency_ns;
    const struct table_value values[COLUMNS] = {
        [JOB] = table_text(row->job->name),
        [ENGINE] = table_text(row->run->driver->name),
        [IOPS] = table_real(thread_stats_rate(stats, row_operations(row))),
        [P50] = table_count(histogram_percentile(latency, 50)),
        [P99] = table_count(histogram_percentile(latency, 99)),
        [HITS] = timed == DIRECTION_READ ? table_real(row_hit_ratio(row)) : table_absent(),
        [SET] = table_bytes(stats->set_bytes),
        [WRITTEN] = table_bytes(row_share(row, row->phase->total.of[TOTAL_KERNEL_BYTES])),
        [AMPLIFICATION] = stats->set_bytes ? table_real(row_amplification(row, TOTAL_KERNEL_BYTES))
                                           : table_absent(),
        [KEPT] = stats->set_bytes ? table_real(row_kept_ratio(row)) : table_absent(),
        [KEPT_AMPLIFICATION] = row_kept_ratio(row) > 0
                                   ? table_real(row_kept_amplification(row, TOTAL_KERNEL_BYTES))
                                   : table_absent(),
        [STEADY_KEPT] = is_steady ? table_real(totals_kept_ratio(steady)) : table_absent(),
        [STEADY] = is_steady ? table_real(totals_ratio(steady, TOTAL_KERNEL_BYTES, TOTAL_SET_BYTES))
                             : table_absent(),
    };
    return values[column];
}

static struct cell as_percent(double share)
{
    return cell_printf("%.2f%%", share * 100);
}

static struct cell as_factor(double factor)
{
    return cell_printf("%.2f", factor);
}

struct table comparison_table(const struct results *results)
{
    return (struct table){
        .columns =
            {
                [JOB] = {.heading = "job", .is_left_aligned = true, .max_text_bytes = 39},
                [ENGINE] = {.heading = "engine", .is_left_aligned = true},
                [IOPS] = {.heading = "IOPS", .format = cell_count},
                [P50] = {.heading = "p50", .format = cell_latency},
                [P99] = {.heading = "p99", .format = cell_latency},
                [HITS] = {.heading = "hits", .format = as_percent},
                [SET] = {.heading = "set", .format = cell_bytes},
                [WRITTEN] = {.heading = "written", .format = cell_bytes},
                [AMPLIFICATION] = {.heading = "WA", .format = as_factor},
                [KEPT] = {.heading = "kept", .format = as_percent},
                [KEPT_AMPLIFICATION] = {.heading = "kept WA", .format = as_factor},
                [STEADY] = {.heading = "steady WA", .format = as_factor},
                [STEADY_KEPT] = {.heading = "steady kept", .format = as_percent},
            },
        .column_count = COLUMNS,
        .row_count = results->row_count,
        .value_at = value_at,
        .source = results,
    };
}

/* The row that kept the least, if it dropped enough to be worth a sentence; else NULL. */
static const struct row *most_filtered_row(const struct results *results)
{
    const struct row *found = NULL;
    double least_kept = 0.9;

    for (const struct row *row = results->rows; row < results->rows + results->row_count; row++) {
        if (row->stats.set_bytes && !row->run->driver->keeps_nothing &&
            row_kept_ratio(row) < least_kept) {
            found = row;
            least_kept = row_kept_ratio(row);
        }
    }
    return found;
}

struct comparison_explanation comparison_explain(const struct results *results)
{
    const struct row *row = most_filtered_row(results);
    struct comparison_explanation explanation;
    struct cell example = {""};

    if (row)
        example =
            cell_printf(" In \"%.39s\", %s kept %.1f%%, so its low WA and its speed there come "
                        "in part from sets that it dropped; --admission=all keeps them.",
                        row->job->name, row->run->driver->name, row_kept_ratio(row) * 100);
    (void)snprintf(explanation.text, sizeof explanation.text,
                   "WA is the bytes written for each byte set, and kept is the share of the bytes "
                   "set that admission did not drop: a dropped set costs no write, but a later "
                   "read of it misses. Kept WA counts only the bytes kept, and is below 1 when "
                   "DRAM absorbed overwrites or still holds data at the end.%s",
                   example.text);
    return explanation;
}
