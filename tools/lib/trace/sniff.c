#include "tools/lib/trace/sniff.h"

#include <string.h>

#include "base/bytes.h"
#include "base/error.h"

/* A spreadsheet writes an empty row as its separators. */
static bool is_blank(const char *line, size_t length)
{
    return strspn(line, " " CSV_SEPARATORS) >= length;
}

/* Returns how many bytes of white space the line begins with. It is not blank. */
static size_t trim(const char *line, size_t *length)
{
    size_t leading = strspn(line, " \t");

    while (line[*length - 1] == ' ' || line[*length - 1] == '\t')
        --*length;
    *length -= leading;
    return leading;
}

static bool keep_line(void *context, const char *line, size_t length)
{
    struct sniff *sniff = context;
    char *copy = sniff->text + sniff->used_bytes;

    if (is_blank(line, length))
        return true;

    memcpy(copy, line, length);
    sniff->used_bytes += length + 1;
    sniff->lines[sniff->held++] = copy;
    return sniff->held < SNIFF_LINES;
}

int sniff_read(struct sniff *sniff, struct text_reader *text)
{
    text_skip_holes(text);
    int rc = text_look_ahead(text, keep_line, sniff);

    sniff->count = MIN(sniff->held, SNIFF_FIRST_LINES);
    if (rc == 0 && !sniff->count)
        return fail(-ENODATA, "%s: the trace is empty%s", text_name(text),
                    text_hole_bytes(text) ? ", but for NUL bytes" : "");
    return rc;
}

int sniff_skip_to(struct sniff *sniff, struct text_reader *text, size_t index)
{
    for (; sniff->skipped < index; sniff->skipped++) {
        char *line = NULL;
        size_t length = 0;

        int rc = next_nonblank_line(text, &line, &length);
        if (rc < 0)
            return rc;
    }
    return 0;
}

int next_nonblank_line(struct text_reader *text, char **line, size_t *length)
{
    int rc = 0;

    do
        rc = text_next_line(text, line, length);
    while (rc > 0 && is_blank(*line, *length));
    if (rc <= 0)
        return rc;

    *line += trim(*line, length);
    (*line)[*length] = 0;
    return 1;
}

int sniff_open_text(struct sniff *sniff, const char *name, struct text_reader **text)
{
    for (size_t i = 0; i < sniff->used_bytes; i++) {
        if (!sniff->text[i])
            sniff->text[i] = '\n';
    }
    return text_open_memory(name, sniff->text, sniff->used_bytes, text);
}
