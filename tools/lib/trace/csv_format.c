/* CSV, with a header such as time,key,size,op,ttl or with columns that --columns places. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/error.h"
#include "tools/lib/report/terminal.h"
#include "tools/lib/trace/csv_layout.h"

struct table {
    struct text_reader *text;
    struct csv_layout layout;
    bool dropped_operations;
    struct csv_row fields;
};

static size_t find_start(struct sniff *sniff, const struct trace_settings *settings)
{
    return csv_layout_find_start(sniff, settings->columns);
}

/* Whether the first row's operation, if it has one, is among those known. */
static bool knows_operations(const struct csv_layout *layout, struct sniff *sniff)
{
    size_t position = layout->position_of[COLUMN_OP];
    struct csv_row *fields = &sniff->row;
    struct trace_row row;

    return sniff->skipped == sniff->count ||
           csv_split(fields, sniff->lines[sniff->skipped], layout->separator, NULL) < 0 ||
           position >= fields->filled || !fields->fields[position].length ||
           column_parse(COLUMN_OP, fields->fields[position], &row) == 0;
}

static int start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    struct table *table = calloc(1, sizeof *table);
    if (!table)
        return fail_no_memory();

    struct csv_layout *layout = &table->layout;
    table->text = input->text;
    *parser = table;
    int rc = csv_layout_read(layout, sniff, input);
    if (rc < 0)
        return rc;

    table->dropped_operations =
        layout->may_have_unknown_operations && !knows_operations(layout, sniff);
    if (table->dropped_operations)
        layout->position_of[COLUMN_OP] = LAYOUT_ABSENT;

    input->traits.has_times = layout->position_of[COLUMN_TIME] != LAYOUT_ABSENT;
    input->traits.has_sizes = layout->position_of[COLUMN_SIZE] != LAYOUT_ABSENT;
    input->traits.has_ttls = layout->position_of[COLUMN_TTL] != LAYOUT_ABSENT;
    input->traits.has_writes = layout->position_of[COLUMN_OP] != LAYOUT_ABSENT;
    return 0;
}

static int parse_row(const struct csv_layout *layout, const struct csv_row *fields,
                     struct trace_row *row)
{
    if (fields->count < layout->min_fields && !layout->has_header)
        return fail(-EINVAL, "the row has only %zu of the %zu fields that --columns asks for",
                    fields->count, layout->min_fields);
    if (fields->count < layout->min_fields)
        return fail(-EINVAL, "the row has only %zu of the header's %zu fields", fields->count,
                    layout->max_fields);
    if (fields->filled > layout->max_fields)
        return fail(-EINVAL, "the row has %zu fields, the header %zu (quote a key that has a '%c')",
                    fields->filled, layout->max_fields, layout->separator);

    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        size_t position = layout->position_of[column];

        if (position < fields->filled && fields->fields[position].length) {
            int rc = column_parse(column, fields->fields[position], row);
            if (rc < 0)
                return rc;
        }
    }
    return row->request.key_size ? 1 : fail(-EINVAL, "the key is empty");
}

static int next(void *parser, struct trace_row *row)
{
    struct table *table = parser;

    for (;;) {
        char *line = NULL;
        size_t length = 0;

        int rc = text_next_line(table->text, &line, &length);
        if (rc <= 0)
            return rc;

        /* A quoted field may take the reader past the line where the row began. */
        uint64_t line_number = text_line_number(table->text);
        rc = csv_split(&table->fields, line, table->layout.separator, table->text);
        if (rc == 0 && table->fields.filled)
            rc = parse_row(&table->layout, &table->fields, row);
        if (rc < 0)
            return fail(rc, "%s:%" PRIu64 ": %s", text_name(table->text), line_number,
                        error_message());
        if (rc > 0)
            return 1;
    }
}

static void print_notes(const void *parser)
{
    const struct table *table = parser;
    const char *name = text_name(table->text);

    if (*table->layout.guessed)
        terminal_note("%s: read %s (--columns can say otherwise)", name, table->layout.guessed);
    if (*table->layout.ignored)
        terminal_note("%s: ignored %s (--columns can make one the time, key, size, op or ttl)",
                      name, table->layout.ignored);
    if (table->dropped_operations)
        terminal_note("%s: its operations are not get, set or delete, so each row is a get", name);
}

const struct trace_format csv_format = {
    .traits = {.format = "csv"},
    .find_start = find_start,
    .start = start,
    .next = next,
    .print_notes = print_notes,
};
