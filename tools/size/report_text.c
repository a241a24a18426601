#include "tools/size/report_text.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/units.h"

enum { LISTED_TTLS = 5 };

__attribute__((format(printf, 2, 3))) static void say(struct size_phrase *phrase,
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

static void say_requests(struct size_phrase *phrase, const struct size_answer *answer)
{
    const struct profile *profile = &answer->profile;
    uint64_t requests = profile_requests(profile);

    say(phrase, "%" PRIu64, requests);
    if (profile_seconds(profile))
        say(phrase, " in %s", size_duration_cell(profile_seconds(profile)).text);
    if (profile->gets == requests)
        say(phrase, ", all gets");
    else
        say(phrase, ": %.3g%% gets, %.3g%% sets, %.3g%% deletes", percent(profile->gets, requests),
            percent(profile->sets, requests), percent(profile->deletes, requests));
}

static void say_sizes(struct size_phrase *phrase, const struct profile *profile)
{
    uint64_t largest = profile_size_at(profile, 1);

    if (profile_mean_bytes(profile) == (double)largest)
        say(phrase, "all %s", format_size(largest).text);
    else
        say(phrase, "mean %s, half up to %s, 99%% up to %s, largest %s",
            size_amount_cell(SIZE_BYTES, profile_mean_bytes(profile)).text,
            format_size(profile_size_at(profile, 0.5)).text,
            format_size(profile_size_at(profile, 0.99)).text, format_size(largest).text);
}

static void say_ttls(struct size_phrase *phrase, const struct profile *profile)
{
    uint64_t all = profile->gets + profile->sets;
    uint64_t others = all;

    if (!profile_has_ttls(profile)) {
        say(phrase, "none");
        return;
    }
    for (unsigned at = 0; at < MIN(profile->ttl_count, LISTED_TTLS); at++) {
        const struct ttl_share *ttl = &profile->ttls[at];

        say(phrase, "%s%s (%.3g%%)", at ? ", " : "",
            ttl->ttl_seconds ? size_duration_cell(ttl->ttl_seconds).text : "none",
            percent(ttl->requests, all));
        others -= ttl->requests;
    }
    if (others)
        say(phrase, ", others (%.3g%%)", percent(others, all));
    if (profile->ttl_roundings)
        say(phrase, "; rounded down");
}

static void say_skew(struct size_phrase *phrase, const struct popularity *popularity)
{
    if (!isnan(popularity->zipf_alpha))
        say(phrase, "Zipf alpha %.2f", popularity->zipf_alpha);
    if (!isnan(popularity->top_tenth))
        say(phrase, "%sthe top 10%% of keys take %.0f%% of gets", *phrase->text ? "; " : "",
            100 * popularity->top_tenth);
    if (!*phrase->text)
        say(phrase, "too few keys to tell");
}

static void say_amount(struct size_phrase *phrase, struct amount amount, bool is_estimated)
{
    say(phrase, "%s%s objects, %s", is_estimated ? "about " : "",
        size_amount_cell(SIZE_OBJECTS, amount.objects).text,
        size_amount_cell(SIZE_BYTES, amount.bytes).text);
}

static struct size_phrase *begin_fact(struct size_fact *facts, size_t *count, const char *label)
{
    facts[*count] = (struct size_fact){.label = label};
    return &facts[(*count)++].value;
}

size_t size_facts(const struct size_answer *answer, struct size_fact *facts)
{
    size_t count = 0;

    if (!answer->sketch_count) {
        say_requests(begin_fact(facts, &count, "requests"), answer);
        say_sizes(begin_fact(facts, &count, "sizes"), &answer->profile);
        say_ttls(begin_fact(facts, &count, "TTLs"), &answer->profile);
    }
    if (answer->profile.gets) {
        say_skew(begin_fact(facts, &count, "skew"), &answer->popularity);
        if (!isnan(answer->popularity.one_hit_wonders))
            say(begin_fact(facts, &count, "one-hit wonders"), "%.1f%% of keys",
                100 * answer->popularity.one_hit_wonders);
    }
    if (!answer->sketch_count)
        say_amount(begin_fact(facts, &count, "footprint"), answer->footprint,
                   answer->footprint_is_estimated);

    struct size_phrase *peak = begin_fact(facts, &count, "working set");
    say_amount(peak, answer->peak, answer->working_set_is_estimated);
    say(peak, " at its peak");
    return count;
}

struct size_phrase size_method_phrase(const struct size_question *question,
                                      const struct size_answer *answer)
{
    struct size_phrase phrase = {""};

    say(&phrase, "Policy %s, method %s", question->plan.variants[0].policy_text,
        size_method_name(question->method));
    if (answer->sample_rate < 1)
        say(&phrase, ", on %.3g%% of the keys", 100 * answer->sample_rate);
    return phrase;
}

struct size_phrase size_advice_phrase(const struct size_question *question,
                                      const struct size_answer *answer)
{
    static const char *const obstacles[] = {
        [OBSTACLE_WORKLOAD] =
            "at any size: too many objects are new, expired, deleted or too large",
        [OBSTACLE_WRITE_BUDGET] = "within the write budget",
        [OBSTACLE_MEMORY] = "with so little memory"};
    const struct advice *advice = &answer->advice;
    uint64_t seconds = profile_seconds(&answer->profile);
    struct size_phrase phrase = {""};

    if (advice->obstacle)
        say(&phrase, "A hit ratio of %g cannot be reached %s.\nThe best is %.3f. ",
            question->goal.hit_ratio, obstacles[advice->obstacle], advice->best_hit_ratio);
    say(&phrase, "Expect a hit ratio of %.3f, and %s of flash writes", advice->trial.hit_ratio,
        size_amount_cell(SIZE_BYTES, advice->trial.flash_bytes_written).text);
    if (seconds)
        say(&phrase, " (%s/s)",
            size_amount_cell(SIZE_BYTES, advice->trial.flash_bytes_written / (double)seconds).text);
    say(&phrase, ", with:");
    return phrase;
}

static void add_column(const struct size_answer *answer, struct size_table *table,
                       const char *heading, size_t offset, bool is_bytes)
{
    size_t column = table->columns;

    snprintf(table->cells[0][column].text, sizeof(struct size_cell), "%s", heading);
    for (size_t i = 0; i < answer->point_count; i++) {
        struct size_cell *cell = &table->cells[i + 1][column];
        double figure;

        memcpy(&figure, (const char *)&answer->points[i] + offset, sizeof figure);
        if (isnan(figure))
            return;
        if (is_bytes)
            *cell = size_amount_cell(SIZE_BYTES, figure);
        else
            snprintf(cell->text, sizeof cell->text, "%.4f", figure);
    }
    table->columns++;
}

void size_curve_table(const struct size_answer *answer, struct size_table *table)
{
    table->rows = answer->point_count + 1;
    table->columns = 1;
    table->cells[0][0] =
        answer->unit == SIZE_BYTES ? (struct size_cell){"size"} : (struct size_cell){"objects"};
    for (size_t i = 0; i < answer->point_count; i++)
        table->cells[i + 1][0] = size_amount_cell(answer->unit, (double)answer->points[i].size);

    add_column(answer, table, "miss ratio", offsetof(struct size_point, miss_ratio), false);
    add_column(answer, table, "without TTLs", offsetof(struct size_point, miss_ratio_without_ttls),
               false);
    if (answer->has_sizes)
        add_column(answer, table, "byte miss ratio", offsetof(struct size_point, byte_miss_ratio),
                   false);
    add_column(answer, table, "flash writes", offsetof(struct size_point, flash_bytes_written),
               true);
}
