/* A run of someone else's characters, and small parsers for it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <strings.h>

struct view {
    const char *at; /* NULL for a field that is absent */
    size_t size;
};

#define VIEW(literal) ((struct view){"" literal, sizeof(literal) - 1})

/* For "%.*s". */
#define VIEW_ARGUMENTS(view) (int)(view).size, (view).at ? (view).at : ""

static inline struct view view_of(const char *text)
{
    return (struct view){text, strlen(text)};
}

/* All but the first `count` characters, of which it has at least that many. */
static inline struct view view_after(struct view view, size_t count)
{
    return count ? (struct view){view.at + count, view.size - count} : view;
}

static inline bool view_equals(struct view a, struct view b)
{
    return a.size == b.size && (!a.size || memcmp(a.at, b.at, a.size) == 0);
}

/* These two ignore the letter case. */
static inline bool view_matches(struct view a, struct view b)
{
    return a.size == b.size && (!a.size || strncasecmp(a.at, b.at, a.size) == 0);
}

#define view_is(view, literal) view_matches((view), VIEW(literal))

/* Removes `prefix`, in any letter case, if the view begins with it. */
bool view_skip(struct view *view, struct view prefix);

/* Writes its characters in lower case, with no NUL. `to` may be where they are. */
void view_copy_lower(struct view view, char *to);

/* Without spaces and tabs at its ends. */
struct view view_trim(struct view view);

/* Returns what comes before the first `separator`, and leaves what follows it in `rest`.
 * Without one it returns all, and `rest->at` becomes NULL. */
struct view view_split(struct view *rest, char separator);

/* Takes the next part of a list, trimmed. Empty ones are skipped, and a separator inside quotes
 * does not count. */
bool view_next_part(struct view *list, char separator, struct view *part);

/* One or more digits and nothing else. A value too large becomes INT64_MAX. */
bool view_to_number(struct view view, uint64_t *number);
