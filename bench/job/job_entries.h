/* The sections and settings of a fio job file as a list, with includes read and variables replaced.
 * job_file.h gives them their meaning. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "tools/lib/text/ini.h"

enum { JOB_MAX_ENTRIES = 16384 };

/* A section's header, or a setting. */
struct job_entry {
    bool is_section;
    char *name;
    char *value; /* NULL for a section, and for a key that stands alone */
    char *place; /* "jobs/web.fio:12" */
};

struct job_entries {
    struct job_entry *entries;
    size_t count;
    size_t capacity;
};

/* Adds the entries of `text` to an ini that starts as {0}. Call job_entries_free afterwards, also
 * after a failure. */
int job_entries_read(struct job_entries *list, struct text_reader *text);
void job_entries_free(struct job_entries *list);

/* Adds a copy of a setting; `value` may be NULL. */
int job_entries_add(struct job_entries *list, const char *name, const char *value,
                    const char *place);
