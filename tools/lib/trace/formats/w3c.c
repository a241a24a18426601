/* The W3C extended log format, which CloudFront and IIS write. A line "#Fields: date time ..."
 * names the fields of the entries after it, which tabs or spaces separate. */
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/error.h"
#include "tools/lib/trace/format.h"
#include "tools/lib/trace/layout.h"

struct w3c_parser {
    struct trace_input *input;
    struct layout layout;
    bool needs_layout; /* it waits for the first entry after the names */
    char date[16];     /* from "#Date:", for entries that have none */
    struct csv_row names;
    struct csv_row fields;
};

/* Returns what follows a directive's name, or NULL if the line has another. */
static const char *after_directive(const char *line, const char *name)
{
    if (strncasecmp(line, name, strlen(name)) != 0)
        return NULL;
    return line + strlen(name) + strspn(line + strlen(name), " \t");
}

/* Unlike in CSV, a quote means nothing where tabs separate the fields. */
static int split(struct csv_row *row, const char *line)
{
    if (!strchr(line, '\t'))
        return csv_split(row, line, ' ', NULL);

    char *rest = memcpy(row->text, line, strlen(line) + 1);
    for (row->count = 0; rest && row->count < CSV_MAX_FIELDS; row->count++) {
        const char *field = strsep(&rest, "\t");

        row->fields[row->count] = (struct csv_field){field, strlen(field)};
    }
    row->filled = row->count;
    return 0;
}

static size_t find_start(const struct trace_format *format, const struct trace_input *input,
                         struct sniff *sniff)
{
    size_t start = 0;

    (void)format, (void)input;
    while (start < sniff->count && !after_directive(sniff->lines[start], "#Fields:"))
        start++;
    while (start && start < sniff->count && *sniff->lines[start - 1] == '#')
        start--;
    return start;
}

static int follow_directive(struct w3c_parser *w3c, const char *line)
{
    const char *date = after_directive(line, "#Date:");
    const char *names = after_directive(line, "#Fields:");

    if (date)
        snprintf(w3c->date, sizeof w3c->date, "%.*s", (int)strcspn(date, " \t"), date);
    w3c->needs_layout |= names != NULL;
    return names ? split(&w3c->names, names) : 0;
}

static int find_layout(struct w3c_parser *w3c)
{
    const struct column_map *map = &w3c->input->columns;

    int rc =
        layout_find(&w3c->layout, &(struct layout_clues){map, &w3c->names, &w3c->fields, true});
    for (enum column column = 0; rc == 0 && column < COLUMN_COUNT; column++) {
        if (*map->of[column].name && !layout_has(&w3c->layout, column))
            return fail(-EINVAL, "--columns: #Fields has no \"%s\"", map->of[column].name);
    }
    if (rc == 0 && !layout_has(&w3c->layout, COLUMN_KEY))
        return fail(-EINVAL,
                    "no #Fields line has cs-uri-stem or cs-uri (name the key's field, as in "
                    "--columns key=NAME)");
    return rc;
}

static int start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    struct w3c_parser *w3c = calloc(1, sizeof *w3c);
    size_t at = sniff->skipped;
    int rc = 0;

    if (!w3c)
        return fail_no_memory();
    w3c->input = input;
    *parser = w3c;

    for (; rc == 0 && at < sniff->count && *sniff->lines[at] == '#'; at++)
        rc = follow_directive(w3c, sniff->lines[at]);
    if (rc == 0 && (at == sniff->count || split(&w3c->fields, sniff->lines[at]) < 0))
        w3c->fields.count = 0;
    if (rc == 0)
        rc = find_layout(w3c);
    if (rc < 0)
        return fail(rc, "%s: %s", text_name(input->text), error_message());

    layout_describe(&w3c->layout, &input->traits);
    return 0;
}

static int read_entry(struct w3c_parser *w3c, const char *line, struct record *record)
{
    if (split(&w3c->fields, line) < 0 || w3c->fields.count != w3c->names.count) {
        error_set("\"%.60s\" does not have the %zu fields that #Fields names", line,
                  w3c->names.count);
        return FORMAT_MALFORMED;
    }

    int rc = w3c->needs_layout ? find_layout(w3c) : 0;
    if (rc < 0)
        return text_locate_error(w3c->input->text, rc);
    w3c->needs_layout = false;

    layout_fill_record(&w3c->layout, &w3c->fields, record);
    if (!record->fields[COLUMN_DATE].length && record->fields[COLUMN_TIME].length)
        record_set(record, COLUMN_DATE, w3c->date);

    /* Content-Length is that of the part in a 206. */
    if (strcmp(record->fields[COLUMN_STATUS].text, "206") == 0 ||
        strcmp(record->fields[COLUMN_STATUS].text, "304") == 0)
        record_set(record, COLUMN_FULL_SIZE, NULL);
    return FORMAT_RECORD;
}

static int next(void *parser, struct record *record)
{
    struct w3c_parser *w3c = parser;
    struct text_reader *text = w3c->input->text;
    char *line = NULL;
    size_t length = 0;
    int rc = 0;

    while ((rc = next_nonblank_line(text, &line, &length)) > 0 && *line == '#') {
        if (follow_directive(w3c, line) < 0)
            return text_locate_error(text, -EINVAL);
    }
    record->line = text_line_number(text);
    record->may_be_stray = true;
    return rc <= 0 ? rc : read_entry(w3c, line, record);
}

static void add_notes(const void *parser, const char *file, struct notes *notes)
{
    const struct w3c_parser *w3c = parser;

    if (*w3c->layout.guessed)
        notes_add(notes, file, 0, "read %s (--columns can say otherwise)", w3c->layout.guessed);
}

const struct trace_format w3c_format = {
    .traits = {.format = "w3c"},
    .other_names = {"cloudfront", "iis"},
    .column_choices = COLUMNS_BY_NAME,
    .is_log = true,
    .is_unordered = true,
    .find_start = find_start,
    .start = start,
    .next = next,
    .add_notes = add_notes,
};
