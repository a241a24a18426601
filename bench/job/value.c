#include "bench/job/value.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "bench/job/number.h"
#include "tools/lib/text/ini.h"

/* Shares are typed as decimals, so their sums are not exact. */
static const double share_tolerance = 1e-9;

static const struct {
    const char *name;
    enum pattern pattern;
    bool random;
} patterns[] = {
    {"read", PATTERN_READ, false},
    {"write", PATTERN_WRITE, false},
    {"trim", PATTERN_TRIM, false},
    {"rw", PATTERN_MIXED, false},
    {"readwrite", PATTERN_MIXED, false},
    {"trimwrite", PATTERN_TRIM_WRITE, false},
    {"randread", PATTERN_READ, true},
    {"randwrite", PATTERN_WRITE, true},
    {"randtrim", PATTERN_TRIM, true},
    {"randrw", PATTERN_MIXED, true},
    {"randtrimwrite", PATTERN_TRIM_WRITE, true},
};

/* Cuts off the text up to the first separator outside parentheses. The cursor becomes NULL when
 * that was the last field. */
static char *take_field(char **cursor, const char *separators)
{
    char *field = *cursor;
    char *end = field;

    for (int depth = 0; *end && (depth > 0 || !strchr(separators, *end)); end++)
        depth += (*end == '(') - (*end == ')');

    *cursor = *end ? end + 1 : NULL;
    *end = '\0';
    return ini_trim(field);
}

static int parse_modifier(struct job *job, const char *text)
{
    bool backwards = *text == '-' && !job->random;
    uint64_t number = 0;

    int rc = job_parse_number(text + backwards, job->kb_base, &number);
    job->pattern_modifier = backwards ? -(int64_t)number : (int64_t)number;
    return rc;
}

int job_parse_pattern(struct job *job, char *text)
{
    const char *name = take_field(&text, ":");

    for (size_t i = 0; i < COUNT_OF(patterns); i++) {
        if (name_equals(name, patterns[i].name)) {
            job->pattern = patterns[i].pattern;
            job->random = patterns[i].random;
            return parse_modifier(job, text ? text : "0");
        }
    }
    return fail(-EINVAL, "unknown mode (use read, write, trim, rw or trimwrite, or one of those "
                         "after \"rand\")");
}

const char *job_pattern_name(const struct job *job)
{
    size_t i = 0;

    while (patterns[i].pattern != job->pattern || patterns[i].random != job->random)
        i++;
    return patterns[i].name;
}

/* Parts whose share was left blank, marked by a negative one, divide the rest evenly. */
static int complete_shares(struct split *split)
{
    struct split_part *largest = split->parts;
    unsigned blanks = 0;
    double rest = 1;

    for (struct split_part *part = split->parts; part < split->parts + split->count; part++) {
        blanks += part->share < 0;
        rest -= fmax(part->share, 0);
        if (part->share >= largest->share)
            largest = part;
    }
    if (rest < -share_tolerance)
        return fail(-EINVAL, "the percentages add up to %g, more than 100", 100 - rest * 100);

    for (unsigned i = 0; i < split->count; i++) {
        if (split->parts[i].share < 0)
            split->parts[i].share = fmax(rest, 0) / blanks;
    }
    if (!blanks)
        largest->share += rest; /* as fio does */
    return 0;
}

static int parse_share(const char *text, double *share)
{
    double percent = -100;

    int rc = text && *text ? job_parse_percent(text, &percent) : 0;
    *share = percent / 100;
    return rc;
}

typedef int (*part_parser)(const struct job *job, char *text, struct split_part *part);

static int parse_parts(const struct job *job, char *text, part_parser parse, struct split *split)
{
    for (split->count = 0; text; split->count++) {
        if (split->count == JOB_MAX_SPLIT_PARTS)
            return fail(-EINVAL, "has more than %d parts", JOB_MAX_SPLIT_PARTS);

        int rc = parse(job, take_field(&text, ":"), &split->parts[split->count]);
        if (rc < 0)
            return rc;
    }
    return 0;
}

static int parse_block_bytes(const struct job *job, const char *text, uint64_t *bytes)
{
    int rc = job_parse_number(text, job->kb_base, bytes);

    if (rc == 0 && (*bytes < 1 || *bytes > JOB_MAX_VALUE_BYTES))
        return fail(-EINVAL, "a block is 1 byte to %s", format_size(JOB_MAX_VALUE_BYTES).text);
    return rc;
}

static int parse_size_part(const struct job *job, char *text, struct split_part *part)
{
    int rc = parse_block_bytes(job, take_field(&text, "/"), &part->value);
    return rc < 0 ? rc : parse_share(text, &part->share);
}

static void widen(struct block_sizes *sizes, uint64_t bytes)
{
    if (!sizes->min_bytes || bytes < sizes->min_bytes)
        sizes->min_bytes = bytes;
    if (bytes > sizes->max_bytes)
        sizes->max_bytes = bytes;
}

static int parse_size_split(const struct job *job, char *text, struct block_sizes *sizes)
{
    int rc = parse_parts(job, text, parse_size_part, &sizes->split);
    if (rc < 0)
        return rc;

    for (unsigned i = 0; i < sizes->split.count; i++)
        widen(sizes, sizes->split.parts[i].value);
    return complete_shares(&sizes->split);
}

static int parse_size_bounds(const struct job *job, char *text, struct block_sizes *sizes)
{
    const char *bounds[2] = {text, text};

    if (sizes->form == SIZES_RANGE) {
        bounds[0] = take_field(&text, "-:");
        bounds[1] = text;
    }
    if (!bounds[1])
        return fail(-EINVAL, "expected a range such as 1k-16k");

    for (size_t i = 0; i < 2; i++) {
        uint64_t bytes = 0;
        int rc = parse_block_bytes(job, bounds[i], &bytes);
        if (rc < 0)
            return rc;
        widen(sizes, bytes);
    }
    return 0;
}

/* Gives each direction its field. A last field with no comma after it serves the later directions
 * too, which then have the same pointer. */
static int split_directions(char *text, const char *separators, char *fields[DIRECTIONS])
{
    fields[0] = take_field(&text, separators);
    for (size_t i = 1; i < DIRECTIONS; i++)
        fields[i] = text ? take_field(&text, separators) : fields[i - 1];

    if (text)
        return fail(-EINVAL, "has more than three values (for read, write and trim)");
    return 0;
}

int job_parse_sizes(struct job *job, char *text, enum size_form form)
{
    struct block_sizes sizes = {0};
    char *fields[DIRECTIONS];

    int rc = split_directions(text, form == SIZES_RANGE ? ",/" : ",", fields);
    for (size_t i = 0; i < DIRECTIONS && rc == 0; i++) {
        if (!*fields[i])
            continue;
        if (i == 0 || fields[i] != fields[i - 1]) {
            sizes = (struct block_sizes){.form = form, .rank = form};
            rc = form == SIZES_SPLIT ? parse_size_split(job, fields[i], &sizes)
                                     : parse_size_bounds(job, fields[i], &sizes);
        }
        if (rc == 0 && form >= job->sizes[i].rank)
            job->sizes[i] = sizes;
    }
    return rc;
}

int job_parse_by_direction(const struct job *job, char *text, uint64_t max,
                           uint64_t numbers[DIRECTIONS])
{
    char *fields[DIRECTIONS];

    int rc = split_directions(text, ",", fields);
    for (size_t i = 0; i < DIRECTIONS && rc == 0; i++) {
        if (*fields[i])
            rc = job_parse_number(fields[i], job->kb_base, &numbers[i]);
        if (rc == 0 && numbers[i] > max)
            return fail(-EINVAL, "must be at most %" PRIu64, max);
    }
    return rc;
}

/* A zone is ACCESSES/SIZE. A blank size, marked by 0, means a share of what is left. */
static int parse_zone_part(const struct job *job, char *text, struct split_part *part)
{
    int rc = parse_share(take_field(&text, "/"), &part->share);

    part->value = 0;
    if (rc < 0 || (job->skew.kind == SKEW_ZONED && (!text || !*text)))
        return rc;

    rc = job_parse_number(text ? text : "", job->kb_base, &part->value);
    if (rc == 0 && (!part->value || (job->skew.kind == SKEW_ZONED && part->value > 100)))
        return fail(-EINVAL, "a zone must be more than nothing, and at most everything");
    return rc;
}

static int complete_zone_sizes(struct split *zones)
{
    uint64_t percent = 0;
    uint64_t blanks = 0;

    for (unsigned i = 0; i < zones->count; i++) {
        percent += zones->parts[i].value;
        blanks += !zones->parts[i].value;
    }
    if (percent + blanks > 100)
        return fail(-EINVAL, "the zones' sizes add up to more than 100%%");

    for (unsigned i = 0; i < zones->count && blanks; i++) {
        if (!zones->parts[i].value)
            zones->parts[i].value = (100 - percent) / blanks;
    }
    return 0;
}

static int parse_zones(struct job *job, char *text)
{
    struct split *zones = &job->skew.zones;
    double total = 0;

    if (!text)
        return fail(-EINVAL, "expected zones, as in zoned:80/20:20/80");
    if (strchr(text, ','))
        return fail(-EINVAL, "zones that differ by direction are not supported");

    int rc = parse_parts(job, text, parse_zone_part, zones);
    if (rc < 0)
        return rc;

    for (unsigned i = 0; i < zones->count; i++)
        total += fabs(zones->parts[i].share); /* a blank share makes up any shortfall */
    if (total < 1 - share_tolerance)
        return fail(-EINVAL, "the zones' accesses add up to %g%%, not 100%%", total * 100);

    rc = complete_shares(zones);
    return rc < 0 || job->skew.kind == SKEW_ZONED_ABS ? rc : complete_zone_sizes(zones);
}

static int parse_curve(struct skew *skew, char *text)
{
    int rc = text ? parse_decimal(take_field(&text, ":"), &skew->parameter) : 0;

    if (rc == 0 && text)
        rc = parse_decimal(text, &skew->center);
    if (rc < 0)
        return rc;

    if (skew->center > 1)
        return fail(-EINVAL, "the center must be from 0 to 1");
    if (skew->kind == SKEW_ZIPF && skew->parameter > 10)
        return fail(-EINVAL, "the zipf exponent must be from 0 to 10");
    if (skew->kind == SKEW_PARETO && (skew->parameter <= 0 || skew->parameter >= 1))
        return fail(-EINVAL, "the pareto input must be between 0 and 1");
    if (skew->kind == SKEW_NORMAL && skew->parameter >= 100)
        return fail(-EINVAL, "the normal deviation must be below 100");
    return 0;
}

int job_parse_skew(struct job *job, char *text)
{
    static const struct {
        const char *name;
        enum skew_kind kind;
        double parameter;
    } skews[] = {{"random", SKEW_UNIFORM, 0},     {"zipf", SKEW_ZIPF, 1.1},
                 {"pareto", SKEW_PARETO, 0.2},    {"normal", SKEW_NORMAL, 0},
                 {"gauss", SKEW_NORMAL, 0},       {"zoned", SKEW_ZONED, 0},
                 {"zoned_abs", SKEW_ZONED_ABS, 0}};
    const char *name = take_field(&text, ":=");

    for (size_t i = 0; i < COUNT_OF(skews); i++) {
        if (name_equals(name, skews[i].name)) {
            job->skew = (struct skew){.kind = skews[i].kind, .parameter = skews[i].parameter};
            return skews[i].kind >= SKEW_ZONED ? parse_zones(job, text)
                                               : parse_curve(&job->skew, text);
        }
    }
    return fail(-EINVAL,
                "unknown distribution (use random, zipf, pareto, normal, zoned or zoned_abs)");
}

static int parse_ttl_part(const struct job *job, char *text, struct split_part *part)
{
    uint64_t nanoseconds = 0;

    (void)job;
    int rc = job_parse_time(take_field(&text, "/"), &nanoseconds);
    if (rc < 0)
        return rc;

    part->value = nanoseconds / NS_PER_SECOND;
    if (nanoseconds && (!part->value || part->value > UINT32_MAX))
        return fail(-EINVAL, "a TTL is 1 second to 136 years, or 0 for none");
    return parse_share(text, &part->share);
}

int job_parse_ttl(struct job *job, char *text)
{
    int rc = parse_parts(job, text, parse_ttl_part, &job->ttl_seconds);
    return rc < 0 ? rc : complete_shares(&job->ttl_seconds);
}

int job_parse_range(const struct job *job, char *text, bool is_time, struct job_range *range)
{
    const char *first = *text == '-' ? text : take_field(&text, "-:");
    const char *ends[2] = {first, text ? ini_trim(text) : first};
    uint64_t values[2] = {0};

    for (size_t i = 0; i < 2; i++) {
        int rc = is_time ? job_parse_time(ends[i], &values[i])
                         : job_parse_number(ends[i], job->kb_base, &values[i]);
        if (rc < 0)
            return rc;
    }
    *range = (struct job_range){MIN(values[0], values[1]), MAX(values[0], values[1])};
    return 0;
}

static int parse_steadystate_limit(const struct job *job, const char *text,
                                   struct job_steadystate *steadystate)
{
    uint64_t bytes = 0;

    steadystate->is_percent = text[strlen(text) - 1] == '%';
    if (steadystate->is_percent)
        return job_parse_percent(text, &steadystate->limit);
    if (!steadystate->measures_bytes)
        return parse_decimal(text, &steadystate->limit);

    int rc = job_parse_number(text, job->kb_base, &bytes);
    steadystate->limit = (double)bytes;
    return rc;
}

int job_parse_steadystate(struct job *job, char *text)
{
    static const char *const criteria[] = {"iops", "iops_slope", "bw", "bw_slope"};
    const char *name = take_field(&text, ":");
    const char *limit = text ? ini_trim(text) : "";

    for (size_t i = 0; i < COUNT_OF(criteria) && *limit; i++) {
        if (name_equals(name, criteria[i])) {
            job->steadystate.measures_bytes = i >= 2;
            job->steadystate.uses_slope = i % 2;
            return parse_steadystate_limit(job, limit, &job->steadystate);
        }
    }
    return fail(-EINVAL, "expected iops, iops_slope, bw or bw_slope and a limit, as in iops:2%%");
}

int job_parse_percentiles(struct job *job, char *text)
{
    double previous = 0;

    for (job->percentile_count = 0; text; job->percentile_count++) {
        if (job->percentile_count == JOB_MAX_PERCENTILES)
            return fail(-EINVAL, "has more than %d percentiles", JOB_MAX_PERCENTILES);

        double *percent = &job->percentiles[job->percentile_count];
        int rc = job_parse_percent(take_field(&text, ":"), percent);
        if (rc < 0)
            return rc;
        if (*percent <= previous)
            return fail(-EINVAL, "the percentiles must be above 0, and ascend");
        previous = *percent;
    }
    return 0;
}
