#include "tools/lib/trace/formats/table.h"

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/trace/number.h"

int table_split_header(struct csv_row *row, const char *line, char separator)
{
    return csv_split(row, line + (*line == '#'), separator, NULL);
}

int table_start(struct table *table, struct trace_input *input, const struct column_map *map,
                const char *first_line)
{
    const struct layout *layout = &table->layout;

    table->text = input->text;
    if (!first_line || csv_split(&table->fields, first_line, table->separator, NULL) < 0)
        table->fields.count = table->fields.filled = 0;

    int rc = layout_find(&table->layout,
                         &(struct layout_clues){map, &table->names, &table->fields, false});
    if (rc < 0)
        return text_locate_error(input->text, rc);

    /* Most rows have no TTL, so one may stop short of it. Any other short row was cut off. */
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        bool is_needed = column < COLUMN_TTL || (column != COLUMN_TTL && map->of[column].is_given);

        if (is_needed && layout_has(layout, column))
            table->min_fields = MAX(table->min_fields, layout->position_of[column] + 1);
    }
    table->max_fields = table->has_header ? table->names.count : CSV_MAX_FIELDS;
    layout_describe(layout, &input->traits);
    return 0;
}

/* Files that were joined have a header each. In a table of one column, it might be a key. */
static bool repeats_header(const struct table *table)
{
    const struct csv_row *names = &table->names;

    if (!table->has_header || names->filled < 2 || table->fields.filled != names->filled)
        return false;

    for (size_t i = names->filled; i--;) {
        const char *text = table->fields.fields[i].text;

        if (strcmp(text + (!i && *text == '#'), names->fields[i].text) != 0)
            return false;
    }
    return true;
}

static int check_field_count(const struct table *table)
{
    const struct csv_row *fields = &table->fields;

    if (fields->count < table->min_fields && !table->has_header)
        return fail(-EINVAL, "the row has only %zu of the %zu fields that --columns asks for",
                    fields->count, table->min_fields);
    if (fields->count < table->min_fields)
        return fail(-EINVAL, "the row has only %zu of the header's %zu fields", fields->count,
                    table->max_fields);
    if (fields->filled > table->max_fields)
        return fail(-EINVAL, "the row has %zu fields, the header %zu (quote a key that has a '%c')",
                    fields->filled, table->max_fields, table->separator);
    return 0;
}

/* A comment, a total or another program's message, as opposed to a row that is damaged. */
static bool is_no_row(const struct table *table, const struct record *record)
{
    const char *time = record->fields[COLUMN_TIME].text;
    struct decimal number;
    struct date date;

    return table->fields.filled == 1 || (*time && !number_read_decimal(time, &number) &&
                                         !date_read(time, DATE_ORDER_UNKNOWN, &date));
}

int table_next(void *parser, struct record *record)
{
    struct table *table = parser;
    char *line = NULL;
    size_t length = 0;

    do {
        int rc = text_next_line(table->text, &line, &length);
        if (rc <= 0)
            return rc;

        /* A quoted field may take the reader past the line where the row began. */
        record->line = text_line_number(table->text);
        record->may_be_stray = *line == '#';
        rc = csv_split(&table->fields, line, table->separator, table->text);
        if (rc < 0)
            return rc == -EINVAL ? FORMAT_MALFORMED : rc;
    } while (!table->fields.filled || repeats_header(table));

    layout_fill_record(&table->layout, &table->fields, record);
    bool fits = check_field_count(table) == 0;
    if (!fits || !record->fields[COLUMN_KEY].length)
        record->may_be_stray |= is_no_row(table, record);
    return fits ? FORMAT_RECORD : FORMAT_MALFORMED;
}
