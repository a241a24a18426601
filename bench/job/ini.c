#include "bench/job/ini.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "bench/job/variables.h"

struct reading {
    struct ini *ini;
    struct text_reader *files[1 + INI_MAX_INCLUDE_DEPTH]; /* the first is the caller's */
    size_t depth;
    unsigned lines;
    unsigned includes;
};

char *ini_trim(char *text)
{
    while (isspace((unsigned char)*text))
        text++;

    size_t length = strlen(text);
    while (length && isspace((unsigned char)text[length - 1]))
        length--;
    text[length] = '\0';
    return text;
}

static char *unquote(char *text)
{
    size_t length = strlen(text);

    if (length < 2 || !strchr("\"'", text[0]) || text[length - 1] != text[0])
        return text;
    text[length - 1] = '\0';
    return text + 1;
}

char *ini_find_beside(const char *file, const char *path)
{
    const char *slash = strrchr(file, '/');
    char *beside = NULL;

    if (!slash || *path == '/')
        return strdup(path);
    if (asprintf(&beside, "%.*s/%s", (int)(slash - file), file, path) < 0)
        return NULL;
    if (access(beside, F_OK) == 0)
        return beside;

    free(beside);
    return strdup(path);
}

static int make_room(struct ini *ini)
{
    if (ini->count == INI_MAX_ENTRIES)
        return fail(-EINVAL, "more than %d settings and sections", INI_MAX_ENTRIES);
    if (ini->count < ini->capacity)
        return 0;

    size_t capacity = ini->capacity ? 2 * ini->capacity : 64;
    struct ini_entry *entries = reallocarray(ini->entries, capacity, sizeof *entries);
    if (!entries)
        return fail_no_memory();

    ini->entries = entries;
    ini->capacity = capacity;
    return 0;
}

int ini_add(struct ini *ini, const char *name, const char *value, const char *place)
{
    int rc = make_room(ini);
    if (rc < 0)
        return rc;

    struct ini_entry *entry = &ini->entries[ini->count++];
    *entry = (struct ini_entry){
        .name = strdup(name), .value = value ? strdup(value) : NULL, .place = strdup(place)};
    return entry->name && entry->place && (entry->value || !value) ? 0 : fail_no_memory();
}

static int add_here(struct reading *reading, const char *name, const char *value)
{
    const struct text_reader *file = reading->files[reading->depth];
    char place[ERROR_MESSAGE_BYTES];

    (void)snprintf(place, sizeof place, "%s:%" PRIu64, text_name(file), text_line_number(file));
    return ini_add(reading->ini, name, value, place);
}

static int read_section(struct reading *reading, char *line)
{
    size_t length = strlen(line);

    if (reading->depth > 0)
        return fail(-EINVAL, "an included file cannot have sections");
    if (line[length - 1] != ']')
        return fail(-EINVAL, "%.80s: a section's name ends with ]", line);

    line[length - 1] = '\0';
    const char *name = ini_trim(line + 1);
    if (!*name)
        return fail(-EINVAL, "[]: a section needs a name");

    int rc = add_here(reading, name, NULL);
    if (rc == 0)
        reading->ini->entries[reading->ini->count - 1].is_section = true;
    return rc;
}

static int read_setting(struct reading *reading, char *line)
{
    char value[INI_MAX_LINE_BYTES + 1];
    char *equals = strchr(line, '=');

    if (!equals)
        return add_here(reading, line, NULL);

    *equals = '\0';
    int rc = variables_expand(unquote(ini_trim(equals + 1)), value, sizeof value);
    return rc < 0 ? rc : add_here(reading, ini_trim(line), ini_trim(value));
}

/* Only a regular file: a pipe or a terminal could stall the parser for good. */
static int open_included(const char *path, struct text_reader **file)
{
    struct stat status;

    if (stat(path, &status) < 0)
        return fail_system(-errno, "cannot include %s", path);
    if (!S_ISREG(status.st_mode) || strcmp(path, "-") == 0)
        return fail(-EINVAL, "cannot include %s: not a regular file", path);
    return text_open(path, file);
}

static int read_include(struct reading *reading, const char *name)
{
    if (reading->depth == INI_MAX_INCLUDE_DEPTH)
        return fail(-EINVAL, "includes nest more than %d deep (does a file include itself?)",
                    INI_MAX_INCLUDE_DEPTH);
    if (++reading->includes > INI_MAX_INCLUDES)
        return fail(-EINVAL, "more than %d includes", INI_MAX_INCLUDES);

    char *path = ini_find_beside(text_name(reading->files[reading->depth]), name);
    if (!path)
        return fail_no_memory();

    int rc = open_included(path, &reading->files[reading->depth + 1]);
    free(path);
    if (rc == 0)
        reading->depth++;
    return rc;
}

static int read_line(struct reading *reading, char *line, size_t length)
{
    static const char include[] = "include";
    const size_t include_length = sizeof include - 1;

    if (length > INI_MAX_LINE_BYTES)
        return fail(-EINVAL, "the line is longer than %d bytes", INI_MAX_LINE_BYTES);
    if (++reading->lines > INI_MAX_LINES)
        return fail(-EINVAL, "more than %d lines", INI_MAX_LINES);

    line[strcspn(line, ";#")] = '\0';
    line = ini_trim(line);
    if (!*line)
        return 0;
    if (*line == '[')
        return read_section(reading, line);
    if (strncasecmp(line, include, include_length) == 0 &&
        isblank((unsigned char)line[include_length]))
        return read_include(reading, unquote(ini_trim(line + include_length)));
    return read_setting(reading, line);
}

static int read_files(struct reading *reading)
{
    for (;;) {
        struct text_reader *file = reading->files[reading->depth];
        char *line = NULL;
        size_t length = 0;

        int rc = text_next_line(file, &line, &length);
        if (rc < 0 || (rc == 0 && reading->depth == 0))
            return rc;
        if (rc == 0) {
            text_close(reading->files[reading->depth--]);
            continue;
        }
        rc = read_line(reading, line, length);
        if (rc < 0)
            return text_locate_error(file, rc);
    }
}

int ini_read(struct ini *ini, struct text_reader *text)
{
    struct reading reading = {.ini = ini, .files = {text}};

    int rc = read_files(&reading);
    while (reading.depth > 0)
        text_close(reading.files[reading.depth--]);
    return rc;
}

void ini_free(struct ini *ini)
{
    for (size_t i = 0; i < ini->count; i++) {
        free(ini->entries[i].name);
        free(ini->entries[i].value);
        free(ini->entries[i].place);
    }
    free(ini->entries);
    *ini = (struct ini){0};
}
