#include "tools/lib/trace/detect.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "tools/lib/trace/operations.h"

enum { TAR_MAGIC_AT = 257, TAR_MAGIC_BYTES = 5 };

/* Of two that begin at the same line, the earlier wins. */
static const struct trace_format *const formats[] = {
    &json_format,       &access_log_format, &squid_format,    &s3_format,
    &haproxy_format,    &w3c_format,        &twitter_format,  &meta_cdn_format,
    &meta_block_format, &msr_format,        &alibaba_format,  &tencent_format,
    &csv_format,        &ibm_format,        &key_list_format, &oracle_general_format,
};

const char *detect_format_name(size_t index)
{
    return index < COUNT_OF(formats) ? formats[index]->traits.format : NULL;
}

static bool is_named(const struct trace_format *format, const char *name)
{
    for (size_t i = 0; i < COUNT_OF(format->other_names) && format->other_names[i]; i++) {
        if (name_equals(name, format->other_names[i]))
            return true;
    }
    return name_equals(name, format->traits.format);
}

static int find_named(const char *name, const struct trace_format **format)
{
    char known[256] = "";

    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        size_t used = strlen(known);

        if (is_named(formats[i], name)) {
            *format = formats[i];
            return 0;
        }
        snprintf(known + used, sizeof known - used, "%s%s", i ? ", " : "", detect_format_name(i));
    }
    return fail(-EINVAL, "--trace-format=%.40s: unknown format (use one of %s)", name, known);
}

static bool takes_columns(const struct trace_format *format, const struct trace_input *input)
{
    const struct column_map *map = &input->columns;
    bool has_only_host = !map->has_names;

    for (enum column column = 0; column < COLUMN_COUNT; column++)
        has_only_host &= column == COLUMN_HOST || !map->of[column].is_given;

    /* Whoever names the key of a table describes the table, whatever layout it resembles. */
    bool describes_table =
        map->of[COLUMN_KEY].is_given && !format->is_log && !input->settings->format;
    return !input->settings->columns || format->column_choices == COLUMNS_ANY ||
           (format->column_choices == COLUMNS_HOST_ONLY && has_only_host) ||
           (format->column_choices == COLUMNS_BY_NAME && !map->last_position && !describes_table);
}

static int refuse_columns(const struct trace_input *input)
{
    static const char *const uses[] = {
        [COLUMNS_FIXED] = "is for CSV, not for",
        [COLUMNS_HOST_ONLY] = "can only say host=POSITION or host=none for",
        [COLUMNS_BY_NAME] = "takes names, not positions, for",
    };

    return fail(-EINVAL, "--columns %s --trace-format=%s", uses[input->format->column_choices],
                input->settings->format);
}

static int refuse_archive(struct text_reader *text)
{
    const uint8_t *bytes = NULL;

    int held = text_peek_bytes(text, TAR_MAGIC_AT + TAR_MAGIC_BYTES, &bytes);
    if (held < TAR_MAGIC_AT + TAR_MAGIC_BYTES)
        return MIN(held, 0);
    if (memcmp(bytes + TAR_MAGIC_AT, "ustar", TAR_MAGIC_BYTES) != 0 || bytes[TAR_MAGIC_AT - 1])
        return 0;
    return fail(-EINVAL, "%s: is a tar archive (unpack it, and give its files)", text_name(text));
}

/* Leaves the format NULL for a text that has yet to be looked at. */
static int choose_unread(struct trace_input *input)
{
    const struct trace_settings *settings = input->settings;

    int rc = column_map_parse(settings->columns, &input->columns);
    if (rc == 0 && settings->operations)
        rc = operations_check_map(settings->operations);
    if (rc == 0)
        rc = refuse_archive(input->text);
    if (rc == 0 && settings->format)
        rc = find_named(settings->format, &input->format);
    if (rc == 0 && input->format && !takes_columns(input->format, input))
        return refuse_columns(input);
    if (rc < 0 || input->format || settings->columns)
        return rc;

    rc = oracle_general_recognize(input->text);
    if (rc > 0)
        input->format = &oracle_general_format;
    return MIN(rc, 0);
}

static int refuse_json_document(const struct trace_input *input, const char *line)
{
    line += strspn(line, " \t");
    bool is_array = *line == '[' && strchr("{", line[1 + strspn(line + 1, " \t")]);

    if (!is_array && strcmp(line, "{") != 0)
        return 0;
    return fail(-EINVAL, "%s: JSON must have one object a line (convert it with jq -c '%s')",
                text_name(input->text), is_array ? ".[]" : ".");
}

static int refuse_as_ambiguous(const struct trace_input *input, const struct sniff *sniff)
{
    const char *line = sniff->lines[0];

    for (size_t i = 0; i < MIN(sniff->count, SNIFF_FIRST_LINES); i++) {
        if (strpbrk(sniff->lines[i], " " CSV_SEPARATORS))
            return fail(-EINVAL,
                        "%s: cannot tell the format: no header has a \"key\" column, and \"%.60s\" "
                        "may be one key or several fields (use --columns with the fields' names or "
                        "positions, as in --columns key=2,size=3, or --trace-format=keys if each "
                        "whole line is a key)",
                        text_name(input->text), sniff->lines[i]);
    }
    return fail(-EINVAL,
                "%s: cannot tell the format: \"%.60s\" may be a header or a key (use --columns "
                "key=%.60s, or --trace-format=keys)",
                text_name(input->text), line, line);
}

/* Returns the line at which the format starts, and chooses the earliest if none was asked for. */
static size_t find_start(struct trace_input *input, struct sniff *sniff, bool only_logs)
{
    size_t earliest = sniff->count;

    if (input->format)
        return input->format->find_start(input->format, input, sniff);

    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        const struct trace_format *format = formats[i];

        /* Nearly anything passes for a list of keys. */
        if (!format->find_start || !takes_columns(format, input) ||
            (only_logs && !format->is_log) || (format == &key_list_format && input->format))
            continue;

        /* A log in plain text may begin with another program's JSON. */
        size_t start = format->find_start(format, input, sniff);
        bool beats_json = input->format == &json_format && format->is_log && start < sniff->count &&
                          *sniff->lines[start] != '{';
        if (start < earliest || beats_json) {
            earliest = start;
            input->format = format;
        }
    }
    return earliest;
}

static int skip_titles(struct trace_input *input, struct sniff *sniff, struct detection *detection)
{
    int rc = sniff_read(sniff, input->text);
    if (rc == 0 && (!input->format || input->format == &json_format))
        rc = refuse_json_document(input, sniff->lines[0]);
    if (rc < 0)
        return rc;

    /* A log may begin with much of its server's other output. */
    size_t start = find_start(input, sniff, false);
    if (start == sniff->count && (!input->format || input->format->is_log)) {
        sniff->count = sniff->held;
        start = find_start(input, sniff, true);
    }
    if (!input->format && !input->settings->columns)
        return refuse_as_ambiguous(input, sniff);
    if (!input->format)
        input->format = &csv_format;

    /* A format that was asked for, and finds no start, says what is wrong with the first line. */
    detection->title_lines = start < sniff->count ? start : 0;
    snprintf(detection->first_title, sizeof detection->first_title, "%s", sniff->lines[0]);
    return sniff_skip_to(sniff, input->text, detection->title_lines);
}

int detect_format(struct trace_input *input, struct sniff *sniff, struct detection *detection)
{
    int rc = choose_unread(input);
    if (rc == 0 && (!input->format || input->format->find_start))
        rc = skip_titles(input, sniff, detection);
    if (rc < 0)
        return rc;

    input->traits = input->format->traits;
    input->records.times.settings = input->settings;
    rc = input->format->start(input, sniff, &detection->parser);
    input->records.has_sizes = input->traits.has_sizes;
    return rc;
}

void detection_free(const struct trace_input *input, struct detection *detection)
{
    if (detection->parser && input->format->stop)
        input->format->stop(detection->parser);
    free(detection->parser);
}
