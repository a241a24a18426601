#include "tools/lib/trace/column_map.h"

#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "tools/lib/trace/number.h"

static char *trim(char *text)
{
    size_t length = strlen(text);

    while (length && text[length - 1] == ' ')
        text[--length] = 0;
    return text + strspn(text, " ");
}

static int choose(struct column_choice *choice, const char *place)
{
    uint64_t position = 0;

    if (!*place || name_equals(place, "none"))
        return 0;
    if (!is_whole_number(place)) {
        snprintf(choice->name, sizeof choice->name, "%s", place);
        return 0;
    }
    if (parse_count(place, &position) < 0 || position < 1 || position > CSV_MAX_FIELDS)
        return fail(-EINVAL, "a position is from 1 to %d", CSV_MAX_FIELDS);

    choice->position = position;
    return 0;
}

static int add_item(struct column_map *map, char *item, size_t ordinal)
{
    char *place = item;
    const char *name = trim(strsep(&place, "="));
    enum column column = column_named(name);

    map->lists_all |= !place;
    if (!place && (!*name || name_equals(name, "-")))
        return 0;
    if (column == COLUMN_COUNT)
        return fail(-EINVAL,
                    "\"%.40s\" is none of time, key, size, op and ttl, nor count, host, query, "
                    "offset, date, method, status or full_size%s",
                    name, place ? "" : " (write - for a column to skip)");

    struct column_choice *choice = &map->of[column];
    if (choice->is_given)
        return fail(-EINVAL, "%s is given twice", column_name(column));

    *choice = (struct column_choice){.is_given = true, .position = place ? 0 : ordinal};
    int rc = place ? choose(choice, trim(place)) : 0;
    if (rc == 0 && column == COLUMN_KEY && !choice->position && !*choice->name)
        return fail(-EINVAL, "a trace needs its key");

    map->last_position = MAX(map->last_position, choice->position);
    map->has_names |= *choice->name != 0;
    return rc;
}

int column_map_parse(const char *text, struct column_map *map)
{
    char copy[CSV_MAX_FIELDS];
    char *rest = copy;
    int rc = 0;

    *map = (struct column_map){0};
    if (!text)
        return 0;
    if ((size_t)snprintf(copy, sizeof copy, "%s", text) >= sizeof copy)
        rc = fail(-EINVAL, "longer than %zu bytes", sizeof copy - 1);

    for (size_t ordinal = 1; rest && rc == 0; ordinal++)
        rc = add_item(map, strsep(&rest, ","), ordinal);
    return rc < 0 ? fail(rc, "--columns=%.80s: %s", text, error_message()) : 0;
}
