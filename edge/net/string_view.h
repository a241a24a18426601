/* A pointer and a length into characters that something else owns, and small parsers for them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <strings.h>

struct string_view {
    const char *at; /* NULL for a field that is absent */
    size_t size;
};

#define VIEW(literal) ((struct string_view){"" literal, sizeof(literal) - 1})

/* For "%.*s". */
#define VIEW_ARGUMENTS(view) (int)(view).size, (view).at ? (view).at : ""

static inline struct string_view view_of(const char *text)
{
    return (struct string_view){text, strlen(text)};
}

/* All but the first `count` characters, of which it has at least that many. */
static inline struct string_view view_after(struct string_view view, size_t count)
{
    return count ? (struct string_view){view.at + count, view.size - count} : view;
}

static inline bool view_equals(struct string_view a, struct string_view b)
{
    return a.size == b.size && (!a.size || memcmp(a.at, b.at, a.size) == 0);
}

/* These two ignore the letter case. */
static inline bool view_matches(struct string_view a, struct string_view b)
{
    return a.size == b.size && (!a.size || strncasecmp(a.at, b.at, a.size) == 0);
}

#define view_is(view, literal) view_matches((view), VIEW(literal))

/* Removes `prefix`, in any letter case, if the view begins with it. */
bool view_skip(struct string_view *view, struct string_view prefix);

/* Writes its characters in lower case, with no NUL. `to` may be where they are. */
void view_copy_lower(struct string_view view, char *to);

/* Without spaces and tabs at its ends. */
struct string_view view_trim(struct string_view view);

/* Returns what comes before the first `separator`, and leaves what follows it in `rest`.
 * Without one it returns all, and `rest->at` becomes NULL. */
struct string_view view_split(struct string_view *rest, char separator);

/* Takes the next part of a list, trimmed. Empty ones are skipped, and a separator inside quotes
 * does not count. */
bool view_next_part(struct string_view *list, char separator, struct string_view *part);

/* One or more digits and nothing else. A value too large becomes INT64_MAX. */
bool view_to_number(struct string_view view, uint64_t *number);
