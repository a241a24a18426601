/* A configuration as it was written: the top level, host sections and path rules, each with only
 * the settings that it gives. routes.h combines them, so their order in the file does not matter.
 */
#pragma once

#include "edge/config/table.h"

/* One line of a section. */
struct assignment {
    STAILQ_ENTRY(assignment) link;
    const struct setting *setting;
    const char *value; /* as it was written */
    uint64_t line;     /* 0 for a flag */
};

/* One word of a section's title. */
struct selector {
    STAILQ_ENTRY(selector) link;
    struct section *section;
    const char *host;        /* in lower case; may be "*" or begin with "*." */
    struct string_view path; /* a pattern in normal form; empty in a host section */
};

struct section {
    STAILQ_ENTRY(section) link;
    const char *title; /* NULL for the top level */
    const char *first_host;
    uint64_t line;
    bool is_rule;
    STAILQ_HEAD(, assignment) assignments;
    struct site values; /* only the assigned fields count, except at the top level */

    /* For routes.c. */
    struct site *latest_site;
    bool can_answer;
};

struct sections {
    STAILQ_HEAD(, section) list; /* the top level is first */
    STAILQ_HEAD(, selector) selectors;
    struct section *last;
    size_t host_section_count;
    size_t pattern_count;
    struct allocation *allocations;
};

/* Returns only a top level, which has no values yet, or NULL when out of memory. */
struct sections *sections_new(void);
void sections_free(struct sections *sections);

/* Returns zeroed memory that is freed with the sections, or NULL. */
void *sections_allocate(struct sections *sections, size_t size);

/* Begins a section, and adds the names of a host section to `hosts`, numbered from 1. */
int sections_add(struct sections *sections, const char *title, uint64_t line, struct hosts **hosts);

/* Parses a value into `field`, as a default, which no assignment records. */
int sections_parse(struct sections *sections, const struct setting *setting, const char *value,
                   void *field);

/* Parses a value into `field`, and records it in the last section. */
int sections_assign(struct sections *sections, const struct setting *setting, const char *value,
                    uint64_t line, void *field);

/* Gives `site` the values that `section` assigns. */
int sections_apply(struct sections *sections, const struct section *section, struct site *site);

/* Whether an assignment, which must be of the section of `site` or of one that it inherits from,
 * holds in `site`, or a later one replaces it. */
bool assignment_holds(const struct assignment *assignment, const struct site *site);
