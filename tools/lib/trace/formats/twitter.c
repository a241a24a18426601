/* Twitter's cache traces, which have no header:
 *
 *   time,key,key size,value size,client,operation,TTL
 *
 * A key is not quoted and may have commas, so the fields after it are counted from the end. */
#include <stdlib.h>

#include "base/error.h"
#include "tools/lib/trace/format.h"
#include "tools/lib/trace/number.h"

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
                      struct record *record)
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
    record->fields[COLUMN_TIME] = fields->fields[0];
    record->fields[COLUMN_KEY] = join_key(fields, last, separator);
    record->fields[COLUMN_SIZE] = after[VALUE_SIZE_AFTER];
    record->fields[COLUMN_OP] = after[OPERATION_AFTER];
    record->fields[COLUMN_TTL] = after[TTL_AFTER];
    for (enum column column = 0; column <= COLUMN_TTL; column++) {
        if (!record->fields[column].length)
            return fail(-EINVAL, "the %s is empty", column_name(column));
    }
    return 0;
}

static bool is_sound_row(struct csv_row *fields, const char *line, char separator,
                         const struct trace_settings *settings)
{
    struct record_reader reader = {.times.settings = settings};
    struct record record = {0};
    struct trace_row row;

    return parse_line(fields, line, separator, &record) == 0 &&
           strcmp(record.fields[COLUMN_OP].text, "-") != 0 &&
           record_read(&reader, &record, &row) >= 0;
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
static size_t find_row(struct sniff *sniff, size_t start, const struct trace_settings *settings,
                       char *separator)
{
    for (; start < sniff->count; start++) {
        for (const char *tried = CSV_SEPARATORS; *tried; tried++) {
            if (is_sound_row(&sniff->row, sniff->lines[start], *tried, settings)) {
                *separator = *tried;
                return start;
            }
        }
    }
    return start;
}

static size_t find_start(const struct trace_format *format, const struct trace_input *input,
                         struct sniff *sniff)
{
    char separator = 0;
    size_t start = find_row(sniff, 0, input->settings, &separator);

    (void)format;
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
    find_row(sniff, sniff->skipped, input->settings, &twitter->separator);
    *parser = twitter;
    return 0;
}

static int next(void *parser, struct record *record)
{
    struct twitter *twitter = parser;
    char *line = NULL;
    size_t length = 0;

    int rc = next_nonblank_line(twitter->text, &line, &length);
    if (rc <= 0)
        return rc;

    record->line = text_line_number(twitter->text);
    rc = parse_line(&twitter->fields, line, twitter->separator, record);

    /* A row that was cut short still begins with its time, and a header has no digits. */
    bool has_time = twitter->fields.count > 1 && is_whole_number(twitter->fields.fields[0].text);
    record->may_be_stray = rc < 0 ? !has_time : !strpbrk(line, "0123456789");
    return rc < 0 ? FORMAT_MALFORMED : FORMAT_RECORD;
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
