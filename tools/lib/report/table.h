/* A table of results that is described once, and written as aligned text, JSON, CSV or HTML
 * (html_table in html.h). It stores no cells: it asks its source for each value, so writing needs
 * no memory and cannot fail. Write errors stay in the stream, for whoever flushes it. */
#pragma once

#include "tools/lib/report/format.h"
#include "tools/lib/report/json.h"

enum { TABLE_MAX_COLUMNS = 32 };

/* An absent value is "-" in text and HTML, is left out of JSON, and is an empty field in CSV. */
struct table_value {
    enum { VALUE_ABSENT, VALUE_TEXT, VALUE_COUNT, VALUE_BYTES, VALUE_REAL } kind;
    const char *text;
    uint64_t whole; /* of VALUE_COUNT and VALUE_BYTES */
    double real;    /* of every kind of number */
};

struct table_column {
    const char *key;     /* in JSON and CSV */
    const char *heading; /* in text and HTML, which leave the column out if this is NULL */

    /* Formats a number for text and HTML. If NULL, a count is written in full, bytes with a unit,
     * and a real number with four decimals. */
    struct cell (*format)(double number);

    bool is_left_aligned;
    int max_text_bytes; /* text and HTML cut off a longer VALUE_TEXT; 0 for no limit */
};

struct table {
    struct table_column columns[TABLE_MAX_COLUMNS];
    size_t column_count;
    size_t row_count;
    size_t rows_per_group; /* in text, a blank line separates groups of more than one row */

    struct table_value (*value_at)(const void *source, size_t row, size_t column);
    const void *source;
};

static inline struct table_value table_absent(void)
{
    return (struct table_value){.kind = VALUE_ABSENT};
}

static inline struct table_value table_text(const char *text)
{
    return (struct table_value){.kind = VALUE_TEXT, .text = text};
}

static inline struct table_value table_count(uint64_t count)
{
    return (struct table_value){.kind = VALUE_COUNT, .whole = count, .real = (double)count};
}

static inline struct table_value table_bytes(uint64_t bytes)
{
    return (struct table_value){.kind = VALUE_BYTES, .whole = bytes, .real = (double)bytes};
}

static inline struct table_value table_real(double number)
{
    return (struct table_value){.kind = VALUE_REAL, .real = number};
}

/* A value as text and HTML show it. */
struct cell table_cell(const struct table *table, size_t row, size_t column);

void table_write_text(const struct table *table, FILE *out);

/* Writes the member `name`: an array with an object for each row. */
void table_write_json(const struct table *table, struct json *json, const char *name);

void table_write_csv(const struct table *table, FILE *out);
