#include "tools/lib/trace/csv_layout.h"

#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "tools/lib/trace/column_map.h"

/* Some tools write the header as a comment. */
static int split_header(struct csv_row *row, const char *line, char separator)
{
    return csv_split(row, line + (*line == '#'), separator, NULL);
}

/* The column that the field at `index` of a header stands for, or COLUMN_COUNT. */
static enum column column_at(const struct column_map *map, const char *name, size_t index,
                             bool *is_guess)
{
    *is_guess = false;
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        const struct column_choice *choice = &map->of[column];

        if (choice->position == index + 1 || (*choice->name && name_equals(choice->name, name)))
            return column;
    }

    enum column column = column_named(name);
    *is_guess = column == COLUMN_COUNT;
    if (*is_guess)
        column = column_also_named(name);
    return column != COLUMN_COUNT && map->of[column].is_given ? COLUMN_COUNT : column;
}

/* How many columns the row has, if it is the header, or the first row that the map fits; else 0. */
static size_t count_columns(const struct csv_row *row, const struct column_map *map)
{
    bool found[COLUMN_COUNT + 1] = {0};
    bool is_guess = false;
    bool key_is_sure = false;
    bool has_number = false;
    size_t count = 0;

    for (size_t i = 0; i < row->filled; i++) {
        enum column column = column_at(map, row->fields[i].text, i, &is_guess);

        found[column] = true;
        count += column != COLUMN_COUNT;
        key_is_sure |= column == COLUMN_KEY && !is_guess;
        has_number |= is_whole_number(row->fields[i].text);
    }
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        if (*map->of[column].name && !found[column])
            return 0;
    }
    if (!found[COLUMN_KEY] || (!key_is_sure && has_number) || row->count < map->last_position)
        return 0;
    return map->last_position ? row->filled : count;
}

/* Returns 0 if none fits. */
static char choose_separator(struct csv_row *row, const char *line, const char *separators,
                             const struct column_map *map)
{
    size_t most = 0;
    char chosen = 0;

    for (; *separators; separators++) {
        size_t count = split_header(row, line, *separators) == 0 ? count_columns(row, map) : 0;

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

size_t csv_layout_find_start(struct sniff *sniff, const char *columns)
{
    struct column_map map;
    size_t start = 0;

    if (column_map_parse(columns, &map) < 0)
        return 0;
    while (start < sniff->count && !separator_of(sniff, start, &map))
        start++;

    return start < sniff->count && !columns && is_one_of_a_list(sniff, start) ? sniff->count
                                                                              : start;
}

/* For a map of positions: whether the row has names where the map expects numbers, or known ones.
 */
static bool looks_like_header(const struct csv_row *row, const struct column_map *map)
{
    bool has_known_name = false;

    for (size_t i = 0; i < row->filled; i++) {
        const char *text = row->fields[i].text;

        if (is_whole_number(text))
            return false;
        has_known_name |=
            column_named(text) != COLUMN_COUNT || column_also_named(text) != COLUMN_COUNT;
        has_known_name |=
            !strpbrk(text, "0123456789") && *text &&
            (map->of[COLUMN_TIME].position == i + 1 || map->of[COLUMN_SIZE].position == i + 1);
    }
    return has_known_name;
}

static void add_to_list(char list[static 256], const char *name, const char *role)
{
    size_t used = strlen(list);

    if (*name)
        snprintf(list + used, 256 - used, "%s\"%.40s\"%s%s", used ? ", " : "", name,
                 *role ? " as " : "", role);
}

/* Places the columns that are sure, or else the guesses for those still without a place. */
static int place_columns(struct csv_layout *layout, const struct csv_row *row,
                         const struct column_map *map, bool places_guesses)
{
    bool placed_here[COLUMN_COUNT] = {0};

    for (size_t i = 0; i < row->count; i++) {
        const char *name = layout->has_header ? row->fields[i].text : "";
        bool is_guess = false;
        enum column column = column_at(map, name, i, &is_guess);

        if (is_guess != places_guesses)
            continue;
        if (column != COLUMN_COUNT && placed_here[column] && !is_guess)
            return fail(-EINVAL, "the header names \"%.40s\" twice",
                        *map->of[column].name ? name : column_name(column));
        if (column != COLUMN_COUNT && placed_here[column])
            return fail(-EINVAL, "the %s may be \"%s\" or \"%s\" (choose, as in --columns %s=%s)",
                        column_name(column), row->fields[layout->position_of[column]].text, name,
                        column_name(column), name);

        if (column == COLUMN_COUNT || layout->position_of[column] != LAYOUT_ABSENT) {
            add_to_list(layout->ignored, name, "");
            continue;
        }
        layout->position_of[column] = i;
        placed_here[column] = true;
        if (is_guess)
            add_to_list(layout->guessed, name, column_name(column));
    }
    return 0;
}

static int read_first_row(struct csv_layout *layout, const struct csv_row *row,
                          const struct column_map *map)
{
    for (enum column column = 0; column < COLUMN_COUNT; column++)
        layout->position_of[column] = LAYOUT_ABSENT;

    int rc = place_columns(layout, row, map, false);
    if (rc == 0)
        rc = place_columns(layout, row, map, true);
    if (rc < 0)
        return rc;

    /* Most rows have no TTL, so one may stop short of it. Any other short row was cut off. */
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        if (column != COLUMN_TTL && layout->position_of[column] != LAYOUT_ABSENT)
            layout->min_fields = MAX(layout->min_fields, layout->position_of[column] + 1);
    }
    layout->max_fields = layout->has_header ? row->count : CSV_MAX_FIELDS;
    layout->may_have_unknown_operations =
        !map->of[COLUMN_OP].is_given &&
        column_named(row->fields[layout->position_of[COLUMN_KEY]].text) != COLUMN_KEY;
    return 0;
}

static int refuse(const struct sniff *sniff, const struct trace_input *input)
{
    const char *name = text_name(input->text);

    if (input->settings.columns)
        return fail(-EINVAL, "%s: --columns=%.80s does not fit the trace, which begins \"%.80s\"",
                    name, input->settings.columns, sniff->lines[0]);
    return fail(-EINVAL,
                "%s: no header has a \"key\" column (begin with one such as time,key,size,op,ttl, "
                "or use --columns, as in --columns key=2,size=3)",
                name);
}

int csv_layout_read(struct csv_layout *layout, struct sniff *sniff, const struct trace_input *input)
{
    struct csv_row *row = &sniff->row;
    struct column_map map;

    int rc = column_map_parse(input->settings.columns, &map);
    if (rc < 0)
        return rc;

    layout->separator = separator_of(sniff, sniff->skipped, &map);
    if (!layout->separator ||
        split_header(row, sniff->lines[sniff->skipped], layout->separator) < 0)
        return refuse(sniff, input);

    layout->has_header =
        map.has_names || !map.of[COLUMN_KEY].position || looks_like_header(row, &map);
    rc = sniff_skip_to(sniff, input->text, sniff->skipped + layout->has_header);
    if (rc < 0)
        return rc;

    rc = read_first_row(layout, row, &map);
    return rc < 0 ? text_locate_error(input->text, rc) : 0;
}
