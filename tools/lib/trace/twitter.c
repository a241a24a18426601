/* Twitter's cache traces, which have no header:
 *
 *   time,key,key size,value size,client,operation,TTL
 *
 * A key is not quoted and may have commas, so the fields after it are counted from the end. */
#include <stdlib.h>

#include "base/error.h"
#include "tools/lib/trace/columns.h"

enum { FIELDS = 7, FIELDS_AFTER_KEY = 5 };
enum { VALUE_SIZE_AFTER = 2, OPERATION_AFTER = 4, TTL_AFTER = 5 };

struct twitter {
    struct text_reader *text;
    char separator;
    struct csv_row fields;
};

/* The fields lie one after another, each with a NUL where the separator was. */
static struct csv_field join_key(struct csv_row *fields, size_t last, char separator)
{
    const char *key = fields->fields[1].text;

    for (size_t i = 2; i <= last; i++)
        fields->text[fields->fields[i].text - 1 - fields->text] = separator;
    return (struct csv_field){key, (size_t)(fields->fields[last].text - key) +
                                       fields->fields[last].length};
}

static int parse_line(struct csv_row *fields, const char *line, char separator,
                      struct trace_row *row)
{
    int rc = csv_split(fields, line, separator, NULL);
    if (rc < 0)
        return rc;
    if (fields->filled < FIELDS)
        return fail(-EINVAL,
                    "the row has only %zu of the 7 fields: time, key, key size, value "
                    "size, client, operation and TTL",
                    fields->filled);

    size_t last = fields->filled - 1 - FIELDS_AFTER_KEY;
    const struct csv_field *after = &fields->fields[last];
    const struct csv_field values[COLUMN_COUNT] = {
        [COLUMN_TIME] = fields->fields[0],       [COLUMN_KEY] = join_key(fields, last, separator),
        [COLUMN_SIZE] = after[VALUE_SIZE_AFTER], [COLUMN_OP] = after[OPERATION_AFTER],
        [COLUMN_TTL] = after[TTL_AFTER],
    };
    for (enum column column = 0; column < COLUMN_COUNT && rc == 0; column++) {
        rc = values[column].length ? column_parse(column, values[column], row)
                                   : fail(-EINVAL, "the %s is empty", column_name(column));
    }

    /* A get that missed in Twitter's own cache returned no bytes. */
    row->lacks_size = row->request.operation == TRACE_GET && !row->request.value_bytes;
    return rc;
}

/* A row that is merely damaged must be refused, and not skipped as a title or a header. */
static bool is_damaged_row(struct csv_row *fields, const char *line, char separator)
{
    if (csv_split(fields, line, separator, NULL) < 0 || fields->filled < FIELDS)
        return false;

    for (size_t i = 0; i < fields->filled; i++) {
        if (is_whole_number(fields->fields[i].text))
            return true;
    }
    return false;
}

/* Returns the first line from `start` on that is a sound row, or the count of lines. */
static size_t find_row(struct sniff *sniff, size_t start, char *separator)
{
    for (; start < sniff->count; start++) {
        for (const char *tried = CSV_SEPARATORS; *tried; tried++) {
            struct trace_row row = {0};

            if (parse_line(&sniff->row, sniff->lines[start], *tried, &row) == 0) {
                *separator = *tried;
                return start;
            }
        }
    }
    return start;
}

static size_t find_start(struct sniff *sniff, const struct trace_settings *settings)
{
    char separator = 0;
    size_t start = find_row(sniff, 0, &separator);

    (void)settings;
    while (separator && start && is_damaged_row(&sniff->row, sniff->lines[start - 1], separator))
        start--;
    return start;
}

static int start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    struct twitter *twitter = malloc(sizeof *twitter);
    if (!twitter)
        return fail_no_memory();

    twitter->text = input->text;
    twitter->separator = ',';
    find_row(sniff, sniff->skipped, &twitter->separator);
    input->repairs_sizes = true;
    *parser = twitter;
    return 0;
}

static int next(void *parser, struct trace_row *row)
{
    struct twitter *twitter = parser;
    char *line = NULL;
    size_t length = 0;

    int rc = next_nonblank_line(twitter->text, &line, &length);
    if (rc <= 0)
        return rc;

    rc = parse_line(&twitter->fields, line, twitter->separator, row);
    return rc < 0 ? text_locate_error(twitter->text, rc) : 1;
}

const struct trace_format twitter_format = {
    .traits = {.format = "twitter",
               .has_times = true,
               .has_sizes = true,
               .has_ttls = true,
               .has_writes = true},
    .find_start = find_start,
    .start = start,
    .next = next,
};
