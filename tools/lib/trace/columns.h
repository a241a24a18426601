/* The columns that a trace may have, and how each one's text is read. */
#pragma once

#include "tools/lib/trace/csv.h"
#include "tools/lib/trace/format.h"

enum column { COLUMN_TIME, COLUMN_KEY, COLUMN_SIZE, COLUMN_OP, COLUMN_TTL, COLUMN_COUNT };

const char *column_name(enum column column);

/* COLUMN_COUNT for a name that is none of them. */
enum column column_named(const char *name);

/* As column_named, for the names that other tools give the columns. */
enum column column_also_named(const char *name);

/* Reads a field that is not empty into its part of the row. The caller adds the file and line to a
 * message. */
int column_parse(enum column column, struct csv_field field, struct trace_row *row);
