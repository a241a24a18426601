/* Holds the first non-blank lines of a text trace, so that each format can be tried on them. */
#pragma once

#include "tools/lib/trace/csv.h"

enum { SNIFF_FIRST_LINES = 16, SNIFF_LINES = 256 };

struct sniff {
    size_t count; /* of the lines to try; at first at most SNIFF_FIRST_LINES */
    size_t held;
    size_t skipped; /* lines that the text has moved past */
    const char *lines[SNIFF_LINES];
    struct csv_row row; /* for any format to try a line in */

    size_t used_bytes;
    char text[2 * TEXT_MAX_LINE_BYTES + SNIFF_LINES];
};

/* `sniff` starts zeroed. The lines are not consumed. Returns -ENODATA if all lines are blank. */
int sniff_read(struct sniff *sniff, struct text_reader *text);

/* Moves the text on, so that lines[index] is the next that is not blank. */
int sniff_skip_to(struct sniff *sniff, struct text_reader *text, size_t index);

/* As text_next_line, but skips blank lines, and trims white space off the one returned. */
int next_nonblank_line(struct text_reader *text, char **line, size_t *length);

/* The line that the text is at, or NULL if that is beyond those held. */
static inline const char *sniff_next_line(const struct sniff *sniff)
{
    return sniff->skipped < sniff->held ? sniff->lines[sniff->skipped] : NULL;
}

/* Opens the lines that are held as a text of their own. They can no longer be tried afterwards. */
int sniff_open_text(struct sniff *sniff, const char *name, struct text_reader **text);
