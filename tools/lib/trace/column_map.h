/* Parses --columns. It is either a map, as in "key=url,size=3,op=none", or all of a file's columns
 * in order, as in "time,key,-,size". */
#pragma once

#include "tools/lib/trace/columns.h"
#include "tools/lib/trace/csv.h"

struct column_choice {
    bool is_given;
    size_t position; /* from 1; 0 if it goes by name, or is switched off */
    char name[128];  /* empty if it goes by position, or is switched off */
};

struct column_map {
    struct column_choice of[COLUMN_COUNT];
    size_t last_position;
    bool has_names;
    bool lists_all; /* so that no further column is to be guessed */
};

/* `text` may be NULL, for an empty map. */
int column_map_parse(const char *text, struct column_map *map);
