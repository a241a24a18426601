/* Works out which field of a row holds which column, from the fields' names and --columns. */
#pragma once

#include "tools/lib/trace/column_map.h"
#include "tools/lib/trace/record.h"

enum { LAYOUT_ABSENT = CSV_MAX_FIELDS };

struct layout {
    size_t position_of[COLUMN_COUNT]; /* in a row, or LAYOUT_ABSENT */
    bool key_is_request_line;

    /* For notes: the columns read under another name, and those not read. */
    char guessed[384];
    char ignored[256];
};

struct layout_clues {
    const struct column_map *map;
    const struct csv_row *names;  /* empty ones for a file without a header */
    const struct csv_row *values; /* of the first row; may have fewer fields */
    bool is_log;
};

/* The column that the field at `index` may stand for, or COLUMN_COUNT. */
enum column layout_column_at(const struct column_map *map, const char *name, size_t index,
                             bool is_log, unsigned *rank);

/* The key may turn out absent. -EINVAL: two fields have an equal claim to a column. */
int layout_find(struct layout *layout, const struct layout_clues *clues);

static inline bool layout_has(const struct layout *layout, enum column column)
{
    return layout->position_of[column] != LAYOUT_ABSENT;
}

void layout_describe(const struct layout *layout, struct trace_traits *traits);
void layout_fill_record(const struct layout *layout, const struct csv_row *row,
                        struct record *record);
void layout_add_notes(const struct layout *layout, const char *file, struct notes *notes);
