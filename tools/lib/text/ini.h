/* Reads the INI syntax that fio job files and the server's configuration share: [sections],
 * `name = value` settings, and comments that begin with # or ;. The caller gives them meaning. */
#pragma once

#include "tools/lib/text/reader.h"

enum {
    INI_MAX_LINES = 100000,    /* including those of included files */
    INI_MAX_LINE_BYTES = 8192, /* in a job file */
    INI_MAX_INCLUDES = 256,
    INI_MAX_INCLUDE_DEPTH = 8,
};

enum ini_dialect {
    /* As in fio: a comment may begin anywhere, and `include FILE` reads another file's settings. */
    INI_JOB_FILE,

    /* A comment begins only after a blank and outside quotes, since URLs contain # and ;. A setting
     * may also be written as a flag is: `--name value`. */
    INI_CONFIG_FILE,
};

/* The caller sets `dialect` and `files[0]`, which it keeps owning, and zeroes the rest. */
struct ini_reader {
    enum ini_dialect dialect;
    struct text_reader *files[1 + INI_MAX_INCLUDE_DEPTH];
    size_t depth;
    unsigned lines;
    unsigned includes;
};

/* A section header or a setting. Its text is valid until the next line is read. */
struct ini_line {
    bool is_section;
    char *name;
    char *value; /* without its quotes; NULL for a section, and for a name that stands alone */
};

/* Returns 1 with the next section header or setting, 0 at the end, or an error whose message names
 * the file and the line. */
int ini_next(struct ini_reader *reader, struct ini_line *line);

/* The file that the last line came from, for messages. */
static inline const struct text_reader *ini_current_file(const struct ini_reader *reader)
{
    return reader->files[reader->depth];
}

/* Closes the included files that are still open if reading stopped before the end. */
void ini_close_includes(struct ini_reader *reader);

/* Resolves a relative `path` that `file` names: next to `file` if it exists there, and otherwise in
 * the working directory. The caller frees the result, which is NULL when out of memory. */
char *ini_find_beside(const char *file, const char *path);

/* Cuts white space from both ends, in place. */
char *ini_trim(char *text);
