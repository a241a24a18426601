/* One key a line. */
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "tools/lib/trace/format.h"
#include "tools/lib/trace/number.h"

struct keys {
    struct text_reader *text;
};

static bool is_one_word(const char *line)
{
    line += strspn(line, " \t");
    line += strcspn(line, " " CSV_SEPARATORS);
    return !line[strspn(line, " \t")];
}

/* Keys of one word each, perhaps below a title of several. A word above nothing but numbers is more
 * likely a header. */
static size_t find_start(const struct trace_format *format, const struct trace_input *input,
                         struct sniff *sniff)
{
    size_t start = sniff->count;
    size_t numbers = 0;

    (void)format;
    if (input->settings->format)
        return 0;

    while (start && is_one_word(sniff->lines[start - 1]))
        numbers += is_whole_number(sniff->lines[--start]);
    for (size_t i = 0; i < start; i++) {
        if (!strchr(sniff->lines[i], ' '))
            return sniff->count;
    }

    size_t words = sniff->count - start;
    bool may_have_header =
        numbers > 1 && numbers == words - 1 && !is_whole_number(sniff->lines[start]);
    return words > start && !may_have_header ? start : sniff->count;
}

static int start(struct trace_input *input, struct sniff *sniff, void **parser)
{
    struct keys *keys = malloc(sizeof *keys);

    (void)sniff;
    if (!keys)
        return fail_no_memory();

    keys->text = input->text;
    *parser = keys;
    return 0;
}

static int next(void *parser, struct record *record)
{
    struct keys *keys = parser;
    char *line = NULL;
    size_t length = 0;

    int rc = next_nonblank_line(keys->text, &line, &length);
    if (rc <= 0)
        return rc;

    record->line = text_line_number(keys->text);
    record->fields[COLUMN_KEY] = (struct csv_field){line, length};
    return FORMAT_RECORD;
}

const struct trace_format key_list_format = {
    .traits = {.format = "keys"},
    .other_names = {"txt"},
    .find_start = find_start,
    .start = start,
    .next = next,
};
