/* Reads the rows of a table with separators, once its layout is known. */
#pragma once

#include "tools/lib/trace/format.h"
#include "tools/lib/trace/layout.h"

struct table {
    struct text_reader *text;
    char separator;
    bool has_header;
    struct layout layout;
    size_t min_fields;
    size_t max_fields;
    struct csv_row names; /* as many as a row has, even without a header */
    struct csv_row fields;
};

/* Splits a header, which some tools write as a comment. */
int table_split_header(struct csv_row *row, const char *line, char separator);

/* Finds the layout from `names` and the first row, which is `first_line` or NULL, and sets the
 * input's traits. */
int table_start(struct table *table, struct trace_input *input, const struct column_map *map,
                const char *first_line);

/* A format's `next`, for a parser that begins with a struct table. */
int table_next(void *parser, struct record *record);
