#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "bench/report/terminal.h"
#include "bench/trace/columns.h"
#include "bench/trace/format.h"

enum { LATEST_HEADER_ROW = 16, ABSENT = CSV_MOST_FIELDS };

struct plain {
    struct text_reader *text;
    char separator;
    size_t position_of[COLUMN_COUNT]; /* in a row, or ABSENT */
    size_t fewest_fields;
    size_t most_fields;
    char ignored[256]; /* the names of the header's other columns */
    struct csv_row row;
};

/* Some tools write the header as a comment. */
static const char *without_hash(const char *line)
{
    return line + (*line == '#');
}

/* How many known columns the line names with this separator; 0 unless the key is one. */
static size_t count_known(struct csv_row *row, const char *line, char separator)
{
    size_t known = 0;
    bool has_key = false;

    if (csv_split(row, without_hash(line), separator, NULL) < 0)
        return 0;

    for (size_t i = 0; i < row->filled; i++) {
        enum column column = column_named(row->fields[i].text);

        known += column != COLUMN_COUNT;
        has_key |= column == COLUMN_KEY;
    }
    return has_key ? known : 0;
}

/* Returns 0 for a line that is no header. */
static char choose_separator(struct csv_row *row, const char *line)
{
    size_t most_known = 0;
    char chosen = 0;

    for (const char *separator = ",;\t|"; *separator; separator++) {
        size_t known = count_known(row, line, *separator);

        if (known > most_known) {
            most_known = known;
            chosen = *separator;
        }
    }
    return chosen;
}

static void ignore_column(struct plain *plain, const char *name)
{
    size_t used = strlen(plain->ignored);

    if (*name)
        snprintf(plain->ignored + used, sizeof plain->ignored - used, "%s\"%.40s\"",
                 used ? ", " : "", name);
}

static int read_header(struct plain *plain, const char *line)
{
    int rc = csv_split(&plain->row, without_hash(line), plain->separator, NULL);
    if (rc < 0)
        return rc;

    for (size_t column = 0; column < COLUMN_COUNT; column++)
        plain->position_of[column] = ABSENT;
    plain->most_fields = plain->row.count;

    for (size_t i = 0; i < plain->row.count; i++) {
        enum column column = column_named(plain->row.fields[i].text);

        if (column == COLUMN_COUNT) {
            ignore_column(plain, plain->row.fields[i].text);
            continue;
        }
        if (plain->position_of[column] != ABSENT)
            return fail(-EINVAL, "the header names \"%s\" twice", column_name(column));

        /* Most rows have no TTL, so one may stop short of it. Any other short row was cut off. */
        plain->position_of[column] = i;
        if (column != COLUMN_TTL)
            plain->fewest_fields = i + 1;
    }
    return 0;
}

static int find_header(struct plain *plain)
{
    size_t rows = 0;

    while (rows < LATEST_HEADER_ROW) {
        char *line = NULL;
        size_t length = 0;

        int rc = text_next_line(plain->text, &line, &length);
        if (rc < 0)
            return rc;
        if (rc == 0)
            break;

        plain->separator = choose_separator(&plain->row, line);
        if (plain->separator) {
            rc = read_header(plain, line);
            return rc < 0 ? text_locate_error(plain->text, rc) : 0;
        }
        rows += strspn(line, " ,;\t|") < length;
    }

    if (!rows)
        return fail(-EINVAL, "%s: the trace is empty", text_name(plain->text));
    return fail(-EINVAL,
                "%s:1: no header with a \"key\" column (begin with one such as "
                "time,key,size,op,ttl)",
                text_name(plain->text));
}

static int start(struct text_reader *text, void **parser)
{
    struct plain *plain = calloc(1, sizeof *plain);
    if (!plain)
        return fail_no_memory();

    plain->text = text;
    int rc = find_header(plain);
    if (rc < 0) {
        free(plain);
        return rc;
    }
    *parser = plain;
    return 0;
}

static int parse_row(const struct plain *plain, struct trace_request *request)
{
    const struct csv_row *row = &plain->row;

    if (row->count < plain->fewest_fields)
        return fail(-EINVAL, "the row has only %zu of the header's %zu fields", row->count,
                    plain->most_fields);
    if (row->filled > plain->most_fields)
        return fail(-EINVAL, "the row has %zu fields, the header %zu (quote a key that has a '%c')",
                    row->filled, plain->most_fields, plain->separator);

    *request = (struct trace_request){.value_bytes = TRACE_DEFAULT_VALUE_BYTES};
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        size_t position = plain->position_of[column];

        if (position < row->filled && row->fields[position].length) {
            int rc = column_parse(column, row->fields[position], request);
            if (rc < 0)
                return rc;
        }
    }
    return request->key_size ? 1 : fail(-EINVAL, "the key is empty");
}

static int next(void *parser, struct trace_request *request)
{
    struct plain *plain = parser;

    for (;;) {
        char *line = NULL;
        size_t length = 0;

        int rc = text_next_line(plain->text, &line, &length);
        if (rc <= 0)
            return rc;

        /* A quoted field may take the reader past the line where the row began. */
        uint64_t line_number = text_line_number(plain->text);
        rc = csv_split(&plain->row, line, plain->separator, plain->text);
        if (rc == 0 && plain->row.filled)
            rc = parse_row(plain, request);
        if (rc < 0)
            return fail(rc, "%s:%" PRIu64 ": %s", text_name(plain->text), line_number,
                        error_message());
        if (rc > 0)
            return 1;
    }
}

static void print_notes(const void *parser)
{
    const struct plain *plain = parser;
    const char *name = text_name(plain->text);

    if (*plain->ignored)
        terminal_note("%s: ignored %s (the known columns are time, key, size, op and ttl)", name,
                      plain->ignored);
    if (plain->position_of[COLUMN_TTL] != ABSENT && plain->position_of[COLUMN_TIME] == ABSENT)
        terminal_note("%s: there is a ttl column but no time column, so nothing expires", name);
}

const struct trace_format plain_format = {start, next, print_notes};
