#include "tools/lib/trace/formats/line_log.h"

#include <stdlib.h>

#include "base/error.h"
#include "tools/lib/trace/number.h"

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

struct line_log_parser {
    const struct trace_input *input;
    bool saw_entry;
    bool took_host;
    size_t possible_host; /* a position, from 1 */
    char entry[TEXT_MAX_LINE_BYTES + 1];
};

/* Returns the closing quote, or the line's end. */
static char *find_closing_quote(char *text)
{
    while (*text && (*text != '"' || (text[1] && text[1] != ' ' && text[1] != '\t')))
        text += *text == '\\' && text[1] ? 2 : 1;
    return text;
}

char *line_log_take_field(char **rest)
{
    char *field = *rest + strspn(*rest, " \t");
    char *end = field + strcspn(field, " \t");

    if (*field == '"')
        end = find_closing_quote(++field);
    else if (*field == '[' && !memchr(field, ']', (size_t)(end - field - 1)))
        end = strchrnul(++field, ']');

    *rest = end + (*end != 0);
    *end = 0;
    return field;
}

bool line_log_is_count(const char *text)
{
    return strcmp(text, "-") == 0 || (is_whole_number(text) && strlen(text) <= 12);
}

bool line_log_is_host_name(const char *text)
{
    size_t length = strspn(text, LETTERS "0123456789.-_");

    return memchr(text, '.', length) && strcspn(text, LETTERS) < length &&
           (!text[length] || (text[length] == ':' && is_whole_number(text + length + 1)));
}

size_t line_log_find_start(const struct trace_format *format, const struct trace_input *input,
                           struct sniff *sniff)
{
    const struct line_log *log = format->detail;
    size_t start = 0;

    (void)input;
    for (; start < sniff->count; start++) {
        struct record record = {0};

        memcpy(sniff->row.text, sniff->lines[start], strlen(sniff->lines[start]) + 1);
        if (log->parse(sniff->row.text, &record))
            break;
    }
    return start;
}

int line_log_start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    struct line_log_parser *log = calloc(1, sizeof *log);

    (void)sniff;
    if (!log)
        return fail_no_memory();

    log->input = input;
    *parser = log;
    return 0;
}

static const char *field_at(char *line, size_t position)
{
    const char *field = NULL;

    while (position--)
        field = line_log_take_field(&line);
    return field;
}

/* The first field is the client. */
static size_t find_host_name(char *line)
{
    line_log_take_field(&line);
    for (size_t position = 2; *line && position <= CSV_MAX_FIELDS; position++) {
        const char *field = line_log_take_field(&line);
        const char *equals = strchr(field, '=');

        if (line_log_is_host_name(field) || (equals && line_log_is_host_name(equals + 1)))
            return position;
    }
    return 0;
}

int line_log_next(void *parser, struct record *record)
{
    struct line_log_parser *log = parser;
    const struct line_log *kind = log->input->format->detail;
    const struct column_choice *host = &log->input->columns.of[COLUMN_HOST];
    char *line = NULL;
    size_t length = 0;

    int rc = next_nonblank_line(log->input->text, &line, &length);
    if (rc <= 0)
        return rc;

    *record = (struct record){.line = text_line_number(log->input->text), .may_be_stray = true};
    memcpy(log->entry, line, length + 1);
    if (!kind->parse(log->entry, record)) {
        error_set("\"%.60s\" is not in %s", line, kind->description);
        return FORMAT_MALFORMED;
    }

    if (host->is_given)
        record_set(record, COLUMN_HOST, field_at(line, host->position));
    else if (record->fields[COLUMN_HOST].length)
        log->took_host = true;
    else if (!log->saw_entry)
        log->possible_host = find_host_name(line);
    log->saw_entry = true;
    return FORMAT_RECORD;
}

void line_log_add_notes(const void *parser, const char *file, struct notes *notes)
{
    const struct line_log_parser *log = parser;

    if (log->took_host)
        notes_add(notes, file, 0,
                  "the host is part of each key (--columns host=none leaves it out)");
    else if (log->possible_host)
        notes_add(notes, file, 0,
                  "field %zu may be a virtual host (--columns host=%zu makes it part of each key)",
                  log->possible_host, log->possible_host);
}
