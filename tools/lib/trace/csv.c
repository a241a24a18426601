#include "tools/lib/trace/csv.h"

#include <stdbool.h>

#include "base/error.h"

#define NO_BREAK_SPACE "\xc2\xa0"

struct splitter {
    const char *in;
    char *out;
    const char *out_end;
    char separator;
    struct text_reader *more;
};

static bool is_no_break_space(const char *text)
{
    return text[0] == NO_BREAK_SPACE[0] && text[1] == NO_BREAK_SPACE[1];
}

static void skip_space(struct splitter *splitter)
{
    for (;;) {
        char next = *splitter->in;

        if (next == ' ' || (next == '\t' && splitter->separator != '\t'))
            splitter->in++;
        else if (is_no_break_space(splitter->in))
            splitter->in += 2;
        else
            return;
    }
}

static void take_bare(struct splitter *splitter)
{
    const char *in = splitter->in;
    char *start = splitter->out;
    char *out = start;
    char separator = splitter->separator;

    while (*in && *in != separator)
        *out++ = *in++;

    for (;;) {
        if (out > start && (out[-1] == ' ' || out[-1] == '\t'))
            out--;
        else if (out - start >= 2 && is_no_break_space(out - 2))
            out -= 2;
        else
            break;
    }
    splitter->in = in;
    splitter->out = out;
}

static int continue_on_next_line(struct splitter *splitter)
{
    char *line = NULL;
    size_t length = 0;

    int rc = splitter->more ? text_next_line(splitter->more, &line, &length) : 0;
    if (rc < 0)
        return rc;

    /* No line yields more bytes than it has, so checking here covers every copy. */
    if (rc == 0 || length + 2 > (size_t)(splitter->out_end - splitter->out))
        return fail(-EINVAL, "a quote is never closed");

    *splitter->out++ = '\n';
    splitter->in = line;
    return 0;
}

static int take_quoted(struct splitter *splitter)
{
    for (splitter->in++; splitter->in[0] != '"' || splitter->in[1] == '"';) {
        if (*splitter->in) {
            *splitter->out++ = *splitter->in;
            splitter->in += *splitter->in == '"' ? 2 : 1;
            continue;
        }

        int rc = continue_on_next_line(splitter);
        if (rc < 0)
            return rc;
    }

    splitter->in++;
    if (splitter->separator != ' ')
        skip_space(splitter);
    if (*splitter->in && *splitter->in != splitter->separator)
        return fail(-EINVAL, "text follows a closing quote (write a quote inside quotes as \"\")");
    return 0;
}

int csv_split(struct csv_row *row, const char *line, char separator, struct text_reader *more)
{
    struct splitter splitter = {line, row->text, row->text + sizeof row->text, separator, more};

    row->count = row->filled = 0;
    do {
        const char *start = splitter.out;

        if (row->count == CSV_MAX_FIELDS)
            return fail(-EINVAL, "the row has more than %d fields", CSV_MAX_FIELDS);

        skip_space(&splitter);
        if (*splitter.in == '"') {
            int rc = take_quoted(&splitter);
            if (rc < 0)
                return rc;
        } else {
            take_bare(&splitter);
        }

        row->fields[row->count++] = (struct csv_field){start, (size_t)(splitter.out - start)};
        if (splitter.out > start)
            row->filled = row->count;
        *splitter.out++ = 0;
    } while (*splitter.in++);
    return 0;
}
