/* Where a CSV has its columns: by the names in its header, and by --columns. */
#pragma once

#include "tools/lib/trace/columns.h"

enum { LAYOUT_ABSENT = CSV_MOST_FIELDS };

struct layout {
    char separator;
    bool has_header;
    bool doubts_operations;           /* another tool's "op" may hold its own codes */
    size_t position_of[COLUMN_COUNT]; /* in a row, or LAYOUT_ABSENT */
    size_t fewest_fields;
    size_t most_fields;

    /* For notes: the columns read under another name, and those not read. */
    char guessed[256];
    char ignored[256];
};

/* Returns the line that is the header, or else the first row; or the count of lines for neither. */
size_t layout_find_start(struct opening *opening, const char *columns);

/* Reads the layout off that line, which the text has been moved to, and moves past a header. */
int layout_read(struct layout *layout, struct opening *opening, const struct trace_input *input);
