#include "tools/size/report_text.h"

#include <inttypes.h>
#include <math.h>

#include "base/bytes.h"
#include "base/units.h"

enum { LISTED_TTLS = 5 };

struct cell size_amount_cell(enum size_unit unit, double amount)
{
    uint64_t whole = size_round_amount(amount);

    return unit == SIZE_BYTES ? cell_printf("%s", format_size(whole).text)
                              : cell_printf("%" PRIu64, whole);
}

struct cell size_duration_cell(uint64_t seconds)
{
    static const struct {
        const char *name;
        uint64_t seconds;
    } units[] = {{"d", 86400}, {"h", 3600}, {"min", 60}, {"s", 1}};
    size_t at = 0;

    while (at + 1 < COUNT_OF(units) && seconds < 2 * units[at].seconds &&
           seconds != units[at].seconds)
        at++;
    return cell_printf("%g %s", round(10 * (double)seconds / (double)units[at].seconds) / 10,
                       units[at].name);
}

static double percent(uint64_t part, uint64_t whole)
{
    return 100 * (double)part / (double)MAX(whole, 1);
}

static void append_requests(struct cell *phrase, const struct size_result *result)
{
    const struct profile *profile = &result->profile;
    uint64_t requests = profile_requests(profile);

    cell_append(phrase, "%" PRIu64, requests);
    if (profile_seconds(profile))
        cell_append(phrase, " in %s", size_duration_cell(profile_seconds(profile)).text);
    if (profile->gets == requests)
        cell_append(phrase, ", all gets");
    else
        cell_append(phrase, ": %.3g%% gets, %.3g%% sets, %.3g%% deletes",
                    percent(profile->gets, requests), percent(profile->sets, requests),
                    percent(profile->deletes, requests));
}

static void append_sizes(struct cell *phrase, const struct profile *profile)
{
    uint64_t largest = profile_size_at(profile, 1);

    if (profile_mean_bytes(profile) == (double)largest)
        cell_append(phrase, "all %s", format_size(largest).text);
    else
        cell_append(phrase, "mean %s, half up to %s, 99%% up to %s, largest %s",
                    size_amount_cell(SIZE_BYTES, profile_mean_bytes(profile)).text,
                    format_size(profile_size_at(profile, 0.5)).text,
                    format_size(profile_size_at(profile, 0.99)).text, format_size(largest).text);
}

static void append_ttls(struct cell *phrase, const struct profile *profile)
{
    uint64_t all = profile->gets + profile->sets;
    uint64_t others = all;

    if (!profile_has_ttls(profile)) {
        cell_append(phrase, "none");
        return;
    }
    for (unsigned at = 0; at < MIN(profile->ttl_count, LISTED_TTLS); at++) {
        const struct ttl_share *ttl = &profile->ttls[at];

        cell_append(phrase, "%s%s (%.3g%%)", at ? ", " : "",
                    ttl->ttl_seconds ? size_duration_cell(ttl->ttl_seconds).text : "none",
                    percent(ttl->requests, all));
        others -= ttl->requests;
    }
    if (others)
        cell_append(phrase, ", others (%.3g%%)", percent(others, all));
    if (profile->ttl_roundings)
        cell_append(phrase, "; rounded down");
}

static void append_skew(struct cell *phrase, const struct popularity *popularity)
{
    if (!isnan(popularity->zipf_alpha))
        cell_append(phrase, "Zipf alpha %.2f", popularity->zipf_alpha);
    if (!isnan(popularity->top_tenth))
        cell_append(phrase, "%sthe top 10%% of keys take %.0f%% of gets", *phrase->text ? "; " : "",
                    100 * popularity->top_tenth);
    if (!*phrase->text)
        cell_append(phrase, "too few keys to tell");
}

static void append_amount(struct cell *phrase, struct amount amount, bool is_estimated)
{
    cell_append(phrase, "%s%s objects, %s", is_estimated ? "about " : "",
                size_amount_cell(SIZE_OBJECTS, amount.objects).text,
                size_amount_cell(SIZE_BYTES, amount.bytes).text);
}

static struct cell *begin_fact(struct size_fact *facts, size_t *count, const char *label)
{
    facts[*count] = (struct size_fact){.label = label};
    return &facts[(*count)++].value;
}

size_t size_facts(const struct size_result *result, struct size_fact *facts)
{
    size_t count = 0;

    if (!result->sketch_count) {
        append_requests(begin_fact(facts, &count, "requests"), result);
        append_sizes(begin_fact(facts, &count, "sizes"), &result->profile);
        append_ttls(begin_fact(facts, &count, "TTLs"), &result->profile);
    }
    if (result->profile.gets) {
        append_skew(begin_fact(facts, &count, "skew"), &result->popularity);
        if (!isnan(result->popularity.one_hit_wonders))
            cell_append(begin_fact(facts, &count, "one-hit wonders"), "%.1f%% of keys",
                        100 * result->popularity.one_hit_wonders);
    }
    if (!result->sketch_count)
        append_amount(begin_fact(facts, &count, "footprint"), result->footprint,
                      result->footprint_is_estimated);

    struct cell *peak = begin_fact(facts, &count, "working set");
    append_amount(peak, result->peak, result->working_set_is_estimated);
    cell_append(peak, " at its peak");
    return count;
}

struct cell size_method_phrase(const struct size_query *query, const struct size_result *result)
{
    struct cell phrase = {""};

    cell_append(&phrase, "Policy %s, method %s", query->plan.variants[0].policy_text,
                size_method_name(query->method));
    if (result->sample_rate < 1)
        cell_append(&phrase, ", on %.3g%% of the keys", 100 * result->sample_rate);
    return phrase;
}

struct cell size_recommendation_phrase(const struct size_query *query,
                                       const struct size_result *result)
{
    static const char *const reasons[] = {
        [LIMITED_BY_WORKLOAD] =
            "at any size: too many objects are new, expired, deleted or too large",
        [LIMITED_BY_WRITE_BUDGET] = "within the write budget",
        [LIMITED_BY_MEMORY] = "with so little memory"};
    const struct recommendation *recommendation = &result->recommendation;
    uint64_t seconds = profile_seconds(&result->profile);
    struct cell phrase = {""};

    if (recommendation->limited_by)
        cell_append(&phrase, "A hit ratio of %g cannot be reached %s.\nThe best is %.3f. ",
                    query->goal.hit_ratio, reasons[recommendation->limited_by],
                    recommendation->best_hit_ratio);
    if (query->goal.assumptions.overhead_bytes)
        cell_append(&phrase, "Each object is taken to have %s of headers (--overhead).\n",
                    format_size(query->goal.assumptions.overhead_bytes).text);
    else if (query->goal.overhead_follows_trace)
        cell_append(&phrase, "No HTTP headers are counted: for weir serve, add --overhead=%d.\n",
                    HTTP_OVERHEAD_BYTES);
    cell_append(&phrase, "Expect a hit ratio of %.3f, and %s of flash writes",
                recommendation->candidate.hit_ratio,
                size_amount_cell(SIZE_BYTES, recommendation->candidate.flash_bytes_written).text);
    if (seconds)
        cell_append(&phrase, " (%s/s)",
                    size_amount_cell(SIZE_BYTES, recommendation->candidate.flash_bytes_written /
                                                     (double)seconds)
                        .text);
    cell_append(&phrase, ", with:");
    return phrase;
}

enum { SIZE, MISS_RATIO, WITHOUT_TTLS, BYTE_MISS_RATIO, FLASH_BYTES, COLUMNS };

static struct table_value curve_value(const void *source, size_t row, size_t column)
{
    const struct size_result *result = source;
    const struct size_point *point = &result->points[row];
    const double values[COLUMNS] = {[MISS_RATIO] = point->miss_ratio,
                                    [WITHOUT_TTLS] = point->miss_ratio_without_ttls,
                                    [BYTE_MISS_RATIO] = point->byte_miss_ratio,
                                    [FLASH_BYTES] = point->flash_bytes_written};

    if (column == SIZE)
        return result->unit == SIZE_BYTES ? table_bytes(point->size) : table_count(point->size);
    if (column != MISS_RATIO && isnan(values[column]))
        return table_absent();
    return column == FLASH_BYTES ? table_bytes(size_round_amount(values[column]))
                                 : table_real(values[column]);
}

struct table size_curve_table(const struct size_result *result)
{
    struct table table = {
        .columns =
            {
                [SIZE] = {.key = "size",
                          .heading = result->unit == SIZE_BYTES ? "size" : "objects"},
                [MISS_RATIO] = {.key = "miss_ratio", .heading = "miss ratio"},
                [WITHOUT_TTLS] = {.key = "miss_ratio_without_ttls", .heading = "without TTLs"},
                [BYTE_MISS_RATIO] = {.key = "byte_miss_ratio",
                                     .heading = result->has_sizes ? "byte miss ratio" : NULL},
                [FLASH_BYTES] = {.key = "flash_bytes_written", .heading = "flash writes"},
            },
        .column_count = COLUMNS,
        .row_count = result->point_count,
        .value_at = curve_value,
        .source = result,
    };

    /* People are shown only the columns that the method fills. */
    for (size_t row = 0; row < table.row_count; row++) {
        for (size_t column = 0; column < COLUMNS; column++) {
            struct table_value value = curve_value(result, row, column);

            if (value.kind == VALUE_ABSENT || isnan(value.real))
                table.columns[column].heading = NULL;
        }
    }
    return table;
}
