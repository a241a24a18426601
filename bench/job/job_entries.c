#include "bench/job/job_entries.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "bench/job/variables.h"

static int make_room(struct job_entries *list)
{
    if (list->count == JOB_MAX_ENTRIES)
        return fail(-EINVAL, "more than %d settings and sections", JOB_MAX_ENTRIES);
    if (list->count < list->capacity)
        return 0;

    size_t capacity = list->capacity ? 2 * list->capacity : 64;
    struct job_entry *entries = reallocarray(list->entries, capacity, sizeof *entries);
    if (!entries)
        return fail_no_memory();

    list->entries = entries;
    list->capacity = capacity;
    return 0;
}

int job_entries_add(struct job_entries *list, const char *name, const char *value,
                    const char *place)
{
    int rc = make_room(list);
    if (rc < 0)
        return rc;

    struct job_entry *entry = &list->entries[list->count++];
    *entry = (struct job_entry){
        .name = strdup(name), .value = value ? strdup(value) : NULL, .place = strdup(place)};
    return entry->name && entry->place && (entry->value || !value) ? 0 : fail_no_memory();
}

static int add_line(struct job_entries *list, const struct ini_reader *reader,
                    const struct ini_line *line)
{
    const struct text_reader *file = ini_current_file(reader);
    char value[INI_MAX_LINE_BYTES + 1];
    char place[ERROR_MESSAGE_BYTES];

    if (line->is_section && !*line->name)
        return fail(-EINVAL, "[]: a section needs a name");

    int rc = line->value ? variables_expand(line->value, value, sizeof value) : 0;
    if (rc < 0)
        return rc;

    (void)snprintf(place, sizeof place, "%s:%" PRIu64, text_name(file), text_line_number(file));
    rc = job_entries_add(list, line->name, line->value ? ini_trim(value) : NULL, place);
    if (rc == 0)
        list->entries[list->count - 1].is_section = line->is_section;
    return rc;
}

int job_entries_read(struct job_entries *list, struct text_reader *text)
{
    struct ini_reader reader = {.dialect = INI_JOB_FILE, .files = {text}};
    struct ini_line line;
    int rc = 0;

    while (rc == 0 && (rc = ini_next(&reader, &line)) > 0) {
        rc = add_line(list, &reader, &line);
        if (rc < 0)
            rc = text_locate_error(ini_current_file(&reader), rc);
    }
    ini_close_includes(&reader);
    return rc;
}

void job_entries_free(struct job_entries *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->entries[i].name);
        free(list->entries[i].value);
        free(list->entries[i].place);
    }
    free(list->entries);
    *list = (struct job_entries){0};
}
