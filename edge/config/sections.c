#include "edge/config/sections.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "edge/config/hosts.h"
#include "edge/config/pattern.h"

struct allocation {
    struct allocation *next;
    max_align_t bytes[];
};

void *sections_allocate(struct sections *sections, size_t size)
{
    struct allocation *allocation = calloc(1, sizeof *allocation + size);
    if (!allocation)
        return NULL;

    allocation->next = sections->allocations;
    sections->allocations = allocation;
    return allocation->bytes;
}

static char *copy_text(struct sections *sections, struct string_view text, size_t spare_bytes)
{
    char *copy = sections_allocate(sections, text.size + spare_bytes + 1);

    return copy ? memcpy(copy, text.at, text.size) : NULL;
}

static struct section *append_section(struct sections *sections)
{
    struct section *section = sections_allocate(sections, sizeof *section);

    if (section) {
        STAILQ_INIT(&section->assignments);
        STAILQ_INSERT_TAIL(&sections->list, section, link);
        sections->last = section;
    }
    return section;
}

struct sections *sections_new(void)
{
    struct sections *sections = calloc(1, sizeof *sections);
    if (!sections)
        return NULL;

    STAILQ_INIT(&sections->list);
    STAILQ_INIT(&sections->selectors);
    if (!append_section(sections)) {
        free(sections);
        return NULL;
    }
    sections->last->first_host = "*";
    return sections;
}

void sections_free(struct sections *sections)
{
    for (struct allocation *next; sections && sections->allocations; sections->allocations = next) {
        next = sections->allocations->next;
        free(sections->allocations);
    }
    free(sections);
}

/* ---- Titles ---- */

static int parse_pattern(struct sections *sections, const char *text, struct selector *selector)
{
    struct normal_path path;

    if (strlen(text) > MAX_PATTERN_BYTES)
        return fail(-EINVAL, "a path pattern is longer than %d bytes", MAX_PATTERN_BYTES);
    if (strchr(text, '?'))
        return fail(-EINVAL, "%s: a pattern is matched against the path, without the query", text);
    if (++sections->pattern_count > MAX_PATH_PATTERNS)
        return fail(-EINVAL, "more than %d path patterns", MAX_PATH_PATTERNS);

    path_normalize(view_of(text), &path);
    selector->path = (struct string_view){copy_text(sections, path_text(&path), 0), path.size};
    return selector->path.at ? 0 : fail_no_memory();
}

static int check_rule(const struct sections *sections, const struct selector *selector)
{
    const struct selector *other = NULL;

    STAILQ_FOREACH(other, &sections->selectors, link)
    {
        if (view_equals(other->path, selector->path) && strcmp(other->host, selector->host) == 0)
            return fail(-EINVAL, "%s%s is named twice, first on line %llu", selector->host,
                        selector->path.at, (unsigned long long)other->section->line);
    }
    return host_check(selector->host);
}

static int add_selector(struct sections *sections, char *word, struct hosts **hosts)
{
    struct section *section = sections->last;
    struct selector *selector = sections_allocate(sections, sizeof *selector);
    char *slash = strchr(word, '/');

    if (!selector)
        return fail_no_memory();
    if (slash == word)
        return fail(-EINVAL, "%.80s needs a host before it; for every host write *%.80s", word,
                    word);
    if ((slash != NULL) != section->is_rule)
        return fail(-EINVAL, "%.80s has no path, but another name in this section has", word);

    int rc = slash ? parse_pattern(sections, slash, selector) : 0;
    if (rc < 0)
        return rc;

    if (slash)
        *slash = '\0';
    view_copy_lower(view_of(word), word);
    selector->section = section;
    selector->host = word;
    if (!section->first_host)
        section->first_host = word;

    rc = slash ? check_rule(sections, selector)
               : hosts_add(hosts, word, sections->host_section_count);
    STAILQ_INSERT_TAIL(&sections->selectors, selector, link);
    return rc;
}

int sections_add(struct sections *sections, const char *title, uint64_t line, struct hosts **hosts)
{
    struct section *section = append_section(sections);
    char *words = copy_text(sections, view_of(title), 0);
    int rc = 0;

    if (!section || !words || !(section->title = copy_text(sections, view_of(title), 0)))
        return fail_no_memory();
    if (!title[strspn(title, ", \t")])
        return fail(-EINVAL, "a section needs a host name, as in [example.com]");
    if (strstr(title, "://"))
        return fail(-EINVAL, "a section names no scheme: write [example.com/path/*]");

    section->line = line;
    section->is_rule = strchr(title, '/');
    if (!section->is_rule && ++sections->host_section_count > MAX_HOST_SECTIONS)
        return fail(-EINVAL, "more than %d sites", MAX_HOST_SECTIONS);

    for (char *word; rc == 0 && (word = strsep(&words, ", \t"));)
        rc = *word ? add_selector(sections, word, hosts) : 0;
    return rc;
}

/* ---- Values ---- */

int sections_parse(struct sections *sections, const struct setting *setting, const char *value,
                   void *field)
{
    char *text = copy_text(sections, view_of(value), VALUE_SPARE_BYTES);

    return text ? setting->kind->parse(text, field) : fail_no_memory();
}

static bool is_joined(const struct setting *setting)
{
    return setting->kind->repetition != LAST_WINS && setting->kind->repetition != PARSER_ADDS;
}

static bool assigns(const struct section *section, const struct setting *setting)
{
    const struct assignment *assignment = STAILQ_FIRST(&section->assignments);

    while (assignment && assignment->setting != setting)
        assignment = STAILQ_NEXT(assignment, link);
    return assignment != NULL;
}

static int join_texts(struct sections *sections, const char *earlier, const char *separator,
                      const char **field)
{
    if (!*field) {
        *field = earlier;
        return 0;
    }

    size_t size = (earlier ? strlen(earlier) + strlen(separator) : 0) + strlen(*field);
    if (size > MAX_LIST_BYTES)
        return fail(-EINVAL, "a section's list is longer than %d bytes", MAX_LIST_BYTES);
    if (!earlier)
        return 0;

    char *joined = sections_allocate(sections, size + 1);
    if (!joined)
        return fail_no_memory();

    (void)snprintf(joined, size + 1, "%s%s%s", earlier, separator, *field);
    *field = joined;
    return 0;
}

int sections_assign(struct sections *sections, const struct setting *setting, const char *value,
                    uint64_t line, void *field)
{
    struct assignment *assignment = sections_allocate(sections, sizeof *assignment);
    const char *earlier =
        is_joined(setting) && assigns(sections->last, setting) ? *(const char **)field : NULL;

    if (!assignment || !(assignment->value = copy_text(sections, view_of(value), 0)))
        return fail_no_memory();

    int rc = sections_parse(sections, setting, value, field);
    if (rc == 0 && is_joined(setting))
        rc = join_texts(sections, earlier, setting->kind->repetition == COMMA_JOINS ? "," : "",
                        field);
    if (rc < 0)
        return rc;

    assignment->setting = setting;
    assignment->line = line;
    STAILQ_INSERT_TAIL(&sections->last->assignments, assignment, link);
    return 0;
}

/* ---- Inheritance ---- */

/* Whether header rules name the field that `line` begins with. */
static bool names_field(const char *rules, const char *line)
{
    struct string_view name = view_trim((struct string_view){line, strcspn(line, ":")});

    for (; *rules; rules = strchr(rules, '\n') + 1) {
        if (view_matches(name, (struct string_view){rules, strcspn(rules, ":")}))
            return true;
    }
    return false;
}

static int inherit_headers(struct sections *sections, const char *inherited, const char **field)
{
    const char *own = *field;
    char *merged = sections_allocate(sections, strlen(inherited) + strlen(own) + 1);
    if (!merged)
        return fail_no_memory();

    *field = merged;
    for (size_t size; *inherited; inherited += size) {
        size = strcspn(inherited, "\n") + 1;
        if (!names_field(own, inherited))
            merged = mempcpy(merged, inherited, size);
    }
    memcpy(merged, own, strlen(own) + 1);
    return 0;
}

int sections_apply(struct sections *sections, const struct section *section, struct site *site)
{
    const struct setting *setting = NULL;
    int rc = 0;

    for (size_t i = 0; rc == 0 && (setting = setting_at(i)); i++) {
        if (setting->scope < SCOPE_HOST || !assigns(section, setting))
            continue;

        void *field = (char *)site + setting->offset;
        const char *inherited =
            setting->kind->repetition == HEADERS_JOIN ? *(const char **)field : NULL;

        memcpy(field, (const char *)&section->values + setting->offset, setting->size);
        if (inherited)
            rc = inherit_headers(sections, inherited, field);
    }
    return rc;
}

static bool contains(const struct section *section, const struct assignment *wanted)
{
    const struct assignment *assignment = STAILQ_FIRST(&section->assignments);

    while (assignment && assignment != wanted)
        assignment = STAILQ_NEXT(assignment, link);
    return assignment != NULL;
}

bool assignment_holds(const struct assignment *assignment, const struct site *site)
{
    const struct setting *setting = assignment->setting;

    for (; !contains(site->section, assignment); site = site->parent) {
        const void *own = (const char *)&site->section->values + setting->offset;

        if (assigns(site->section, setting) &&
            (setting->kind->repetition != HEADERS_JOIN ||
             names_field(*(const char *const *)own, assignment->value)))
            return false;
    }

    do
        assignment = STAILQ_NEXT(assignment, link);
    while (assignment && assignment->setting != setting);
    return !assignment || setting->kind->repetition != LAST_WINS;
}
