/* CSV, with a header such as time,key,size,op,ttl or with columns that --columns places. */
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "tools/lib/trace/formats/table.h"
#include "tools/lib/trace/number.h"
#include "tools/lib/trace/operations.h"

struct csv_parser {
    struct table table;
    bool dropped_operations;
};

/* How many columns the row has, if it is the header, or the first row that the map fits; else 0. */
static size_t count_columns(const struct csv_row *row, const struct column_map *map)
{
    bool found[COLUMN_COUNT + 1] = {0};
    unsigned key_rank = RANK_POSSIBLE_NAME;
    bool has_number = false;
    size_t likely = 0;
    size_t possible = 0;

    for (size_t i = 0; i < row->filled; i++) {
        unsigned rank = 0;
        enum column column = layout_column_at(map, row->fields[i].text, i, false, &rank);

        found[column] = true;
        possible += column != COLUMN_COUNT;
        likely += column != COLUMN_COUNT && rank < RANK_POSSIBLE_NAME;
        key_rank = column == COLUMN_KEY ? MIN(key_rank, rank) : key_rank;
        has_number |= is_whole_number(row->fields[i].text);
    }
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        if (*map->of[column].name && !found[column])
            return 0;
    }
    if (!found[COLUMN_KEY] || (key_rank != RANK_OWN_NAME && has_number) ||
        row->count < map->last_position)
        return 0;
    if (key_rank == RANK_POSSIBLE_NAME)
        return possible > 1 ? possible : 0;
    return map->last_position ? row->filled : likely;
}

/* Returns 0 if none fits. */
static char choose_separator(struct csv_row *row, const char *line, const char *separators,
                             const struct column_map *map)
{
    size_t most = 0;
    char chosen = 0;

    for (; *separators; separators++) {
        size_t count =
            table_split_header(row, line, *separators) == 0 ? count_columns(row, map) : 0;

        /* Any title may have the word "key" in it. */
        if (count > most && (*separators != ' ' || count > 1)) {
            most = count;
            chosen = *separators;
        }
    }
    return chosen;
}

static size_t count_fields(struct csv_row *row, const char *line, char separator)
{
    return separator && csv_split(row, line, separator, NULL) == 0 ? row->filled : 0;
}

/* Where no name says that a line is no title, it must be split as the next is. */
static char separator_of(struct sniff *sniff, size_t index, const struct column_map *map)
{
    const char *line = sniff->lines[index];
    const char *next = sniff->lines[MIN(index + 1, sniff->count - 1)];
    struct csv_row *row = &sniff->row;

    char separator = choose_separator(row, line, CSV_SEPARATORS " ", map);
    if (!separator || (separator != ' ' && (map->has_names || !map->last_position)))
        return separator;

    size_t fields = count_fields(row, line, separator);
    if (separator == ' ')
        return fields == count_fields(row, next, ' ') ? ' ' : 0;

    size_t next_fields = count_fields(row, next, choose_separator(row, next, CSV_SEPARATORS, map));
    if (fields == 1 && next_fields > 1)
        return 0;
    return separator;
}

/* In a list of words, "id" or "key" may well be one. Only "key" can have a title of one word. */
static bool is_one_of_a_list(const struct sniff *sniff, size_t index)
{
    const char *line = sniff->lines[index];

    if (!index || strpbrk(line, " " CSV_SEPARATORS) || strchr(sniff->lines[index - 1], ' '))
        return false;
    return index > 1 || column_named(line) != COLUMN_KEY;
}

static size_t find_start(const struct trace_format *format, const struct trace_input *input,
                         struct sniff *sniff)
{
    size_t start = 0;

    (void)format;
    while (start < sniff->count && !separator_of(sniff, start, &input->columns))
        start++;
    if (start < sniff->count && !input->settings->columns && is_one_of_a_list(sniff, start))
        return sniff->count;
    return start;
}

/* For a map of positions: whether the row has names, either known ones or where numbers belong. */
static bool looks_like_header(const struct csv_row *row, const struct column_map *map)
{
    bool has_name = false;

    for (size_t i = 0; i < row->filled; i++) {
        const char *text = row->fields[i].text;
        unsigned rank = 0;

        if (is_whole_number(text))
            return false;
        has_name |= column_guess(text, false, &rank) != COLUMN_COUNT && rank < RANK_POSSIBLE_NAME;
        has_name |=
            !strpbrk(text, "0123456789") && *text &&
            (map->of[COLUMN_TIME].position == i + 1 || map->of[COLUMN_SIZE].position == i + 1);
    }
    return has_name;
}

static int refuse(const struct sniff *sniff, const struct trace_input *input)
{
    const char *name = text_name(input->text);

    if (input->settings->columns)
        return fail(-EINVAL, "%s: --columns=%.80s does not fit the trace, which begins \"%.80s\"",
                    name, input->settings->columns, sniff->lines[0]);
    return fail(-EINVAL,
                "%s: no header has a \"key\" column (begin with one such as time,key,size,op,ttl, "
                "or use --columns, as in --columns key=2,size=3)",
                name);
}

/* Another tool's "op" may hold its own codes. Its files have another name for the key too. */
static bool has_foreign_operations(const struct table *table, const struct trace_input *input)
{
    size_t position = table->layout.position_of[COLUMN_OP];
    const char *key_name = table->names.fields[table->layout.position_of[COLUMN_KEY]].text;
    struct operation_meaning meaning;

    return !input->settings->operations && !input->columns.of[COLUMN_OP].is_given &&
           column_named(key_name) != COLUMN_KEY && position < table->fields.filled &&
           table->fields.fields[position].length &&
           !operations_find_usual(table->fields.fields[position].text, &meaning);
}

static int start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    const struct column_map *map = &input->columns;
    struct csv_parser *csv = calloc(1, sizeof *csv);
    if (!csv)
        return fail_no_memory();

    struct table *table = &csv->table;
    *parser = csv;
    table->separator = separator_of(sniff, sniff->skipped, map);
    if (!table->separator ||
        table_split_header(&table->names, sniff->lines[sniff->skipped], table->separator) < 0)
        return refuse(sniff, input);

    table->has_header =
        map->has_names || !map->of[COLUMN_KEY].position || looks_like_header(&table->names, map);
    for (size_t i = 0; !table->has_header && i < table->names.count; i++)
        table->names.fields[i].text = "";

    int rc = sniff_skip_to(sniff, input->text, sniff->skipped + table->has_header);
    if (rc == 0)
        rc = table_start(table, input, map, sniff_next_line(sniff));
    if (rc < 0)
        return rc;
    if (!layout_has(&table->layout, COLUMN_KEY))
        return refuse(sniff, input);

    csv->dropped_operations = has_foreign_operations(table, input);
    if (csv->dropped_operations)
        table->layout.position_of[COLUMN_OP] = LAYOUT_ABSENT;
    layout_describe(&table->layout, &input->traits);
    return 0;
}

static void add_notes(const void *parser, const char *file, struct notes *notes)
{
    const struct csv_parser *csv = parser;

    layout_add_notes(&csv->table.layout, file, notes);
    if (csv->dropped_operations)
        notes_add(notes, file, 0,
                  "its operations are not get, set or delete, so each row is a get (--ops can say "
                  "what they mean)");
}

const struct trace_format csv_format = {
    .traits = {.format = "csv"},
    .other_names = {"plain", "tsv", "meta-kv"},
    .column_choices = COLUMNS_ANY,
    .find_start = find_start,
    .start = start,
    .next = table_next,
    .add_notes = add_notes,
};
