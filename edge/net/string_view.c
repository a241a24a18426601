#include "edge/net/string_view.h"

#include <ctype.h>

static bool is_blank(char letter)
{
    return letter == ' ' || letter == '\t';
}

bool view_skip(struct string_view *view, struct string_view prefix)
{
    if (view->size < prefix.size ||
        !view_matches((struct string_view){view->at, prefix.size}, prefix))
        return false;
    *view = view_after(*view, prefix.size);
    return true;
}

void view_copy_lower(struct string_view view, char *to)
{
    for (size_t at = 0; at < view.size; at++)
        to[at] = (char)tolower((unsigned char)view.at[at]);
}

struct string_view view_trim(struct string_view view)
{
    while (view.size && is_blank(view.at[0]))
        view = view_after(view, 1);
    while (view.size && is_blank(view.at[view.size - 1]))
        view.size--;
    return view;
}

struct string_view view_split(struct string_view *rest, char separator)
{
    const char *found = rest->size ? memchr(rest->at, separator, rest->size) : NULL;
    struct string_view first = {rest->at, found ? (size_t)(found - rest->at) : rest->size};

    *rest = found ? view_after(*rest, first.size + 1) : (struct string_view){0};
    return first;
}

static size_t part_size(struct string_view list, char separator)
{
    bool is_quoted = false;
    size_t size = 0;

    for (; size < list.size && (is_quoted || list.at[size] != separator); size++) {
        if (list.at[size] == '"')
            is_quoted = !is_quoted;
        else if (is_quoted && list.at[size] == '\\' && size + 1 < list.size)
            size++;
    }
    return size;
}

bool view_next_part(struct string_view *list, char separator, struct string_view *part)
{
    while (list->size) {
        size_t size = part_size(*list, separator);

        *part = view_trim((struct string_view){list->at, size});
        *list = view_after(*list, size < list->size ? size + 1 : size);
        if (part->size)
            return true;
    }
    return false;
}

bool view_to_number(struct string_view view, uint64_t *number)
{
    uint64_t value = 0;

    for (size_t at = 0; at < view.size; at++) {
        unsigned digit = (unsigned)(view.at[at] - '0');
        if (digit > 9)
            return false;
        value = value > ((uint64_t)INT64_MAX - digit) / 10 ? INT64_MAX : value * 10 + digit;
    }
    if (view.size)
        *number = value;
    return view.size;
}
