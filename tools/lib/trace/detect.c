#include "tools/lib/trace/detect.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"

/* Of two that begin at the same line, the earlier wins. */
static const struct trace_format *const formats[] = {
    &access_log_format, &twitter_format, &csv_format, &key_list_format, &oracle_general_format,
};

static const struct {
    const char *name;
    const struct trace_format *format;
} other_names[] = {
    {"plain", &csv_format},         {"tsv", &csv_format},
    {"txt", &key_list_format},      {"oracle-general", &oracle_general_format},
    {"common", &access_log_format}, {"combined", &access_log_format},
};

static int find_named(const char *name, const struct trace_format **format)
{
    char known[128] = "";

    for (size_t i = 0; i < COUNT_OF(other_names); i++) {
        if (name_equals(name, other_names[i].name))
            name = other_names[i].format->traits.format;
    }
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        size_t used = strlen(known);

        *format = formats[i];
        if (name_equals(name, formats[i]->traits.format))
            return 0;
        snprintf(known + used, sizeof known - used, "%s%s", i ? ", " : "",
                 formats[i]->traits.format);
    }
    return fail(-EINVAL, "--trace-format=%.40s: unknown format (use one of %s)", name, known);
}

/* Leaves `*format` NULL for a text that has yet to be looked at. */
static int choose_unread(const struct trace_input *input, const struct trace_format **format)
{
    const struct trace_settings *settings = &input->settings;
    int rc = 0;

    if (settings->format)
        rc = find_named(settings->format, format);
    else if (settings->columns)
        *format = &csv_format;
    else if ((rc = oracle_general_recognize(input->text)) > 0)
        *format = &oracle_general_format;

    if (rc >= 0 && settings->columns && *format != &csv_format)
        return fail(-EINVAL, "--columns is for CSV, not for --trace-format=%s", settings->format);
    return rc < 0 ? rc : 0;
}

static int refuse_as_ambiguous(const struct trace_input *input, const struct sniff *sniff)
{
    const char *line = sniff->lines[0];

    for (size_t i = 0; i < sniff->count; i++) {
        if (strpbrk(sniff->lines[i], " " CSV_SEPARATORS))
            return fail(-EINVAL,
                        "%s: cannot tell the format: no header has a \"key\" column, and \"%.60s\" "
                        "may be one key or several fields (use --columns, as in --columns "
                        "key=2,size=3, or --trace-format=keys)",
                        text_name(input->text), sniff->lines[i]);
    }
    return fail(-EINVAL,
                "%s: cannot tell the format: \"%.60s\" may be a header or a key (use --columns "
                "key=%.60s, or --trace-format=keys)",
                text_name(input->text), line, line);
}

static size_t choose_earliest(const struct trace_input *input, struct sniff *sniff,
                              const struct trace_format **format)
{
    size_t earliest = sniff->count;

    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        /* Nearly anything passes for a list of keys. */
        if (!formats[i]->find_start || (formats[i] == &key_list_format && *format))
            continue;

        size_t start = formats[i]->find_start(sniff, &input->settings);
        if (start < earliest) {
            earliest = start;
            *format = formats[i];
        }
    }
    return earliest;
}

static int skip_titles(const struct trace_input *input, struct sniff *sniff,
                       struct detection *detection)
{
    int rc = sniff_read(sniff, input->text);
    if (rc < 0)
        return rc;

    size_t start = detection->format ? detection->format->find_start(sniff, &input->settings)
                                     : choose_earliest(input, sniff, &detection->format);
    if (!detection->format)
        return refuse_as_ambiguous(input, sniff);

    /* A format that was asked for, and finds no start, says what is wrong with the first line. */
    detection->title_lines = start < sniff->count ? start : 0;
    snprintf(detection->first_title, sizeof detection->first_title, "%s", sniff->lines[0]);
    return sniff_skip_to(sniff, input->text, detection->title_lines);
}

int detect_format(struct trace_input *input, struct detection *detection)
{
    struct sniff *sniff = calloc(1, sizeof *sniff);
    if (!sniff)
        return fail_no_memory();

    int rc = choose_unread(input, &detection->format);
    if (rc == 0 && (!detection->format || detection->format->find_start))
        rc = skip_titles(input, sniff, detection);
    if (rc == 0) {
        input->traits = detection->format->traits;
        rc = detection->format->start(input, sniff, &detection->parser);
    }
    free(sniff);
    return rc;
}
