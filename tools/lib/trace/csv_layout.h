/* Works out which field of a CSV row holds which column, from the header's names and --columns. */
#pragma once

#include "tools/lib/trace/columns.h"

enum { LAYOUT_ABSENT = CSV_MAX_FIELDS };

struct csv_layout {
    char separator;
    bool has_header;
    bool may_have_unknown_operations; /* another tool's "op" may hold its own codes */
    size_t position_of[COLUMN_COUNT]; /* in a row, or LAYOUT_ABSENT */
    size_t min_fields;
    size_t max_fields;

    /* For notes: the columns read under another name, and those not read. */
    char guessed[256];
    char ignored[256];
};

/* Returns the line that is the header, or else the first row; or the count of lines for neither. */
size_t csv_layout_find_start(struct sniff *sniff, const char *columns);

/* Reads the layout from the line that csv_layout_find_start chose, which the text must be at. Moves
 * past that line if it is a header. */
int csv_layout_read(struct csv_layout *layout, struct sniff *sniff,
                    const struct trace_input *input);
