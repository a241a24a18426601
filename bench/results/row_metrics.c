#include "bench/results/row_metrics.h"

#include <math.h>
#include <string.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "bench/ssd/wear.h"
#include "tools/lib/report/ratio.h"

const struct breakdown_part breakdown_parts[] = {
    {"rejected_bytes", "filtered_out", NULL},
    {"value_bytes_written", "values", "keys and values"},
    {"header_bytes_written", "headers", "headers"},
    {"padding_bytes_written", "padding", "padding"},
    {"summary_bytes_written", "summaries", "summaries"},
    {"journal_bytes_written", "journal", "journal"},
    {"superblock_bytes_written", "superblocks", "superblocks"},
    {"parity_bytes_written", "parity", "parity"},
    {"carried_bytes_written", "carried_over", "carried over"},
    {"rebuild_bytes_written", "rebuilt", "rebuilt"},
    {NULL, NULL, NULL},
};

const struct set_outcome_name set_outcome_names[SET_OUTCOMES] = {
    [SET_FILTERED] = {"filtered", "filtered"},
    [SET_OVERWRITTEN] = {"overwritten_in_dram", "overwritten in DRAM"},
    [SET_IN_DRAM] = {"still_in_dram", "still in DRAM"},
    [SET_WRITTEN] = {"written", "written"},
};

uint64_t row_share(const struct row *row, uint64_t amount)
{
    return (uint64_t)llround(row->share * (double)amount);
}

static bool find_statistic(const struct row *row, const char *name, uint64_t *bytes)
{
    for (size_t i = 0; i < row->phase->statistic_count; i++) {
        if (strcmp(row->phase->statistics[i].name, name) == 0) {
            *bytes = row_share(row, row->phase->statistics[i].value);
            return true;
        }
    }
    return false;
}

bool row_breakdown(const struct row *row, const struct breakdown_part *part, uint64_t *bytes)
{
    return find_statistic(row, part->statistic, bytes);
}

bool row_set_outcomes(const struct row *row, uint64_t bytes[SET_OUTCOMES])
{
    uint64_t rewritten_bytes = 0;

    if (!find_statistic(row, "filtered_bytes", &bytes[SET_FILTERED]) ||
        !find_statistic(row, "coalesced_bytes", &bytes[SET_OVERWRITTEN]) ||
        !find_statistic(row, "unwritten_bytes", &bytes[SET_IN_DRAM]) ||
        !find_statistic(row, "admitted_bytes", &bytes[SET_WRITTEN]) ||
        !find_statistic(row, "rewritten_bytes", &rewritten_bytes))
        return false;

    bytes[SET_WRITTEN] -= MIN(bytes[SET_WRITTEN], rewritten_bytes);
    return true;
}

uint64_t row_operations(const struct row *row)
{
    uint64_t operations = 0;

    for (enum direction direction = 0; direction < DIRECTIONS; direction++)
        operations += thread_stats_count(&row->stats, direction);
    return operations;
}

double row_hit_ratio(const struct row *row)
{
    return ratio(row->stats.hits, thread_stats_count(&row->stats, DIRECTION_READ));
}

double row_byte_hit_ratio(const struct row *row)
{
    return ratio(row->stats.hit_bytes, row->stats.directions[DIRECTION_READ].bytes);
}

double row_amplification(const struct row *row, enum total_kind written)
{
    if (!row->stats.set_bytes)
        return 0;
    return totals_ratio(&row->phase->total, written, TOTAL_SET_BYTES);
}

double row_kept_ratio(const struct row *row)
{
    return row->stats.set_bytes ? totals_kept_ratio(&row->phase->total) : 0;
}

double row_kept_amplification(const struct row *row, enum total_kind written)
{
    return row->stats.set_bytes ? totals_kept_amplification(&row->phase->total, written) : 0;
}

double row_model_amplification(const struct row *row)
{
    return totals_ratio(row_steady_part(row), TOTAL_MODEL_NAND_BYTES, TOTAL_MODEL_HOST_BYTES);
}

double row_in_place_amplification(const struct row *row)
{
    const struct ssd_counts *baseline = &row->phase->baseline;

    return baseline->host_bytes ? ratio(baseline->nand_bytes, baseline->host_bytes) : NAN;
}

const struct totals *row_steady_part(const struct row *row)
{
    return row->phase->steady.of[TOTAL_OPERATIONS] ? &row->phase->steady : &row->phase->total;
}

double row_drive_writes_per_day(const struct results *results, const struct row *row)
{
    const struct totals *part = row_steady_part(row);
    uint64_t drive_bytes = disk_bytes(results->plan->cache);
    double bytes_per_second =
        part->of[TOTAL_SIMULATED_SECONDS]
            ? totals_ratio(part, TOTAL_FLASH_BYTES, TOTAL_SIMULATED_SECONDS)
            : totals_ratio(part, TOTAL_FLASH_BYTES, TOTAL_NS) * (double)NS_PER_SECOND;
    return drive_bytes ? wear_drive_writes_per_day(bytes_per_second, drive_bytes) : 0;
}

double row_lifetime_years(const struct results *results, const struct row *row)
{
    double per_day = row_drive_writes_per_day(results, row);

    return per_day > 0 ? wear_lifetime_years(per_day, results->plan->rated_writes_per_day)
                       : INFINITY;
}
