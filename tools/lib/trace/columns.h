/* The columns that a trace may have, and the names by which files call them. */
#pragma once

#include <stdbool.h>

enum column {
    COLUMN_TIME,
    COLUMN_KEY,
    COLUMN_SIZE,
    COLUMN_OP,
    COLUMN_TTL,
    COLUMN_REPEATS,   /* "count": how many requests the row stands for */
    COLUMN_HOST,      /* goes before the key */
    COLUMN_QUERY,     /* goes after it */
    COLUMN_OFFSET,    /* as does this */
    COLUMN_DATE,      /* goes before a time of day */
    COLUMN_METHOD,    /* of HTTP */
    COLUMN_STATUS,    /* of HTTP */
    COLUMN_FULL_SIZE, /* of the object, where the size is only what was sent */
    COLUMN_COUNT,
};

/* How surely a name means its column. The lower rank wins. */
enum {
    RANK_OWN_NAME,
    RANK_USUAL_NAME,
    RANK_POSSIBLE_NAME, /* or higher: it does so only if the values agree */
};

const char *column_name(enum column column);

/* The column that has this name in --columns, or COLUMN_COUNT. */
enum column column_named(const char *name);

/* The column that a file may mean by this name, or COLUMN_COUNT. A log has fields such as "id" and
 * "uri" beside better ones, so there no name is a usual one. */
enum column column_guess(const char *name, bool is_log, unsigned *rank);
