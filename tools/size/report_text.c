#include "tools/size/report_text.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/units.h"

enum { LISTED_TTLS = 5 };

__attribute__((format(printf, 2, 3))) static void append(struct size_phrase *phrase,
                                                         const char *format, ...)
{
    size_t used = strlen(phrase->text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(phrase->text + used, sizeof phrase->text - used, format, arguments);
    va_end(arguments);
}

struct size_cell size_amount_cell(enum size_unit unit, double amount)
{
    uint64_t whole = (uint64_t)fmin(round(amount), 0x1p63);
    struct size_cell cell;

    if (unit == SIZE_BYTES)
        snprintf(cell.text, sizeof cell.text, "%s", format_size(whole).text);
    else
        snprintf(cell.text, sizeof cell.text, "%" PRIu64, whole);
    return cell;
}

struct size_cell size_duration_cell(uint64_t seconds)
{
    static const struct {
        const char *name;
        uint64_t seconds;
    } units[] = {{"d", 86400}, {"h", 3600}, {"min", 60}, {"s", 1}};
    struct size_cell cell;
    size_t at = 0;

    while (at + 1 < COUNT_OF(units) && seconds < 2 * units[at].seconds &&
           seconds != units[at].seconds)
        at++;
    snprintf(cell.text, sizeof cell.text, "%g %s",
             round(10 * (double)seconds / (double)units[at].seconds) / 10, units[at].name);
    return cell;
}

static double percent(uint64_t part, uint64_t whole)
{
    return 100 * (double)part / (double)MAX(whole, 1);
}

static void append_requests(struct size_phrase *phrase, const struct size_result *result)
{
    const struct profile *profile = &result->profile;
    uint64_t requests = profile_requests(profile);

    append(phrase, "%" PRIu64, requests);
    if (profile_seconds(profile))
        append(phrase, " in %s", size_duration_cell(profile_seconds(profile)).text);
    if (profile->gets == requests)
        append(phrase, ", all gets");
    else
        append(phrase, ": %.3g%% gets, %.3g%% sets, %.3g%% deletes",
               percent(profile->gets, requests), percent(profile->sets, requests),
               percent(profile->deletes, requests));
}

static void append_sizes(struct size_phrase *phrase, const struct profile *profile)
{
    uint64_t largest = profile_size_at(profile, 1);

    if (profile_mean_bytes(profile) == (double)largest)
        append(phrase, "all %s", format_size(largest).text);
    else
        append(phrase, "mean %s, half up to %s, 99%% up to %s, largest %s",
               size_amount_cell(SIZE_BYTES, profile_mean_bytes(profile)).text,
               format_size(profile_size_at(profile, 0.5)).text,
               format_size(profile_size_at(profile, 0.99)).text, format_size(largest).text);
}

static void append_ttls(struct size_phrase *phrase, const struct profile *profile)
{
    uint64_t all = profile->gets + profile->sets;
    uint64_t others = all;

    if (!profile_has_ttls(profile)) {
        append(phrase, "none");
        return;
    }
    for (unsigned at = 0; at < MIN(profile->ttl_count, LISTED_TTLS); at++) {
        const struct ttl_share *ttl = &profile->ttls[at];

        append(phrase, "%s%s (%.3g%%)", at ? ", " : "",
               ttl->ttl_seconds ? size_duration_cell(ttl->ttl_seconds).text : "none",
               percent(ttl->requests, all));
        others -= ttl->requests;
    }
    if (others)
        append(phrase, ", others (%.3g%%)", percent(others, all));
    if (profile->ttl_roundings)
        append(phrase, "; rounded down");
}

static void append_skew(struct size_phrase *phrase, const struct popularity *popularity)
{
    if (!isnan(popularity->zipf_alpha))
        append(phrase, "Zipf alpha %.2f", popularity->zipf_alpha);
    if (!isnan(popularity->top_tenth))
        append(phrase, "%sthe top 10%% of keys take %.0f%% of gets", *phrase->text ? "; " : "",
               100 * popularity->top_tenth);
    if (!*phrase->text)
        append(phrase, "too few keys to tell");
}

static void append_amount(struct size_phrase *phrase, struct amount amount, bool is_estimated)
{
    append(phrase, "%s%s objects, %s", is_estimated ? "about " : "",
           size_amount_cell(SIZE_OBJECTS, amount.objects).text,
           size_amount_cell(SIZE_BYTES, amount.bytes).text);
}

static struct size_phrase *begin_fact(struct size_fact *facts, size_t *count, const char *label)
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
            append(begin_fact(facts, &count, "one-hit wonders"), "%.1f%% of keys",
                   100 * result->popularity.one_hit_wonders);
    }
    if (!result->sketch_count)
        append_amount(begin_fact(facts, &count, "footprint"), result->footprint,
                      result->footprint_is_estimated);

    struct size_phrase *peak = begin_fact(facts, &count, "working set");
    append_amount(peak, result->peak, result->working_set_is_estimated);
    append(peak, " at its peak");
    return count;
}

struct size_phrase size_method_phrase(const struct size_query *query,
                                      const struct size_result *result)
{
    struct size_phrase phrase = {""};

    append(&phrase, "Policy %s, method %s", query->plan.variants[0].policy_text,
           size_method_name(query->method));
    if (result->sample_rate < 1)
        append(&phrase, ", on %.3g%% of the keys", 100 * result->sample_rate);
    return phrase;
}

struct size_phrase size_recommendation_phrase(const struct size_query *query,
                                              const struct size_result *result)
{
    static const char *const reasons[] = {
        [LIMITED_BY_WORKLOAD] =
            "at any size: too many objects are new, expired, deleted or too large",
        [LIMITED_BY_WRITE_BUDGET] = "within the write budget",
        [LIMITED_BY_MEMORY] = "with so little memory"};
    const struct recommendation *recommendation = &result->recommendation;
    uint64_t seconds = profile_seconds(&result->profile);
    struct size_phrase phrase = {""};

    if (recommendation->limited_by)
        append(&phrase, "A hit ratio of %g cannot be reached %s.\nThe best is %.3f. ",
               query->goal.hit_ratio, reasons[recommendation->limited_by],
               recommendation->best_hit_ratio);
    append(&phrase, "Expect a hit ratio of %.3f, and %s of flash writes",
           recommendation->candidate.hit_ratio,
           size_amount_cell(SIZE_BYTES, recommendation->candidate.flash_bytes_written).text);
    if (seconds)
        append(&phrase, " (%s/s)",
               size_amount_cell(SIZE_BYTES,
                                recommendation->candidate.flash_bytes_written / (double)seconds)
                   .text);
    append(&phrase, ", with:");
    return phrase;
}

static void add_column(const struct size_result *result, struct size_table *table,
                       const char *heading, size_t offset, bool is_bytes)
{
    size_t column = table->columns;

    snprintf(table->cells[0][column].text, sizeof(struct size_cell), "%s", heading);
    for (size_t i = 0; i < result->point_count; i++) {
        struct size_cell *cell = &table->cells[i + 1][column];
        double figure;

        memcpy(&figure, (const char *)&result->points[i] + offset, sizeof figure);
        if (isnan(figure))
            return;
        if (is_bytes)
            *cell = size_amount_cell(SIZE_BYTES, figure);
        else
            snprintf(cell->text, sizeof cell->text, "%.4f", figure);
    }
    table->columns++;
}

void size_curve_table(const struct size_result *result, struct size_table *table)
{
    table->rows = result->point_count + 1;
    table->columns = 1;
    table->cells[0][0] =
        result->unit == SIZE_BYTES ? (struct size_cell){"size"} : (struct size_cell){"objects"};
    for (size_t i = 0; i < result->point_count; i++)
        table->cells[i + 1][0] = size_amount_cell(result->unit, (double)result->points[i].size);

    add_column(result, table, "miss ratio", offsetof(struct size_point, miss_ratio), false);
    add_column(result, table, "without TTLs", offsetof(struct size_point, miss_ratio_without_ttls),
               false);
    if (result->has_sizes)
        add_column(result, table, "byte miss ratio", offsetof(struct size_point, byte_miss_ratio),
                   false);
    add_column(result, table, "flash writes", offsetof(struct size_point, flash_bytes_written),
               true);
}
