/* Splits a row of CSV into fields, as RFC 4180 has it but with any separator. White space around a
 * field is dropped unless it is inside the quotes. A run of spaces is one separator. */
#pragma once

#include "tools/lib/text/reader.h"

enum { CSV_MAX_FIELDS = 256 };

#define CSV_SEPARATORS ",;\t|"

struct csv_field {
    const char *text; /* ends with a NUL */
    size_t length;
};

struct csv_row {
    size_t count;
    size_t filled; /* the count without the empty fields at the end; 0 for a blank row */
    struct csv_field fields[CSV_MAX_FIELDS];
    char text[TEXT_MAX_LINE_BYTES + 1];
};

/* Splits a line of at most TEXT_MAX_LINE_BYTES bytes. A quoted field may run on over further lines
 * of `more`, within the same limit, unless that is NULL. The caller adds the file and line to an
 * error. */
int csv_split(struct csv_row *row, const char *line, char separator, struct text_reader *more);
