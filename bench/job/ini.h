/* The syntax of a fio job file: sections, settings, comments, includes and variables. What the
 * settings mean is for job_file.h. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "tools/lib/text/reader.h"

enum {
    INI_MAX_LINE_BYTES = 8192, /* also after variables are replaced */
    INI_MAX_LINES = 100000,    /* with those of included files */
    INI_MAX_ENTRIES = 16384,
    INI_MAX_INCLUDES = 256,
    INI_MAX_INCLUDE_DEPTH = 8,
};

/* A section's header, or a setting. */
struct ini_entry {
    bool is_section;
    char *name;
    char *value; /* NULL for a section, and for a key that stands alone */
    char *place; /* "jobs/web.fio:12" */
};

struct ini {
    struct ini_entry *entries;
    size_t count;
    size_t capacity;
};

/* Adds the entries of `text` to an ini that starts as {0}. Call ini_free afterwards, also after a
 * failure. */
int ini_read(struct ini *ini, struct text_reader *text);
void ini_free(struct ini *ini);

/* Adds a copy of a setting; `value` may be NULL. */
int ini_add(struct ini *ini, const char *name, const char *value, const char *place);

/* A relative `path` means beside `file` if it exists there, and otherwise the working folder.
 * The caller frees the result; NULL when out of memory. */
char *ini_find_beside(const char *file, const char *path);

/* Cuts white space from both ends. */
char *ini_trim(char *text);
