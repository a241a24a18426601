#include "tools/lib/trace/layout.h"

#include <limits.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "tools/lib/trace/number.h"

enum column layout_column_at(const struct column_map *map, const char *name, size_t index,
                             bool is_log, unsigned *rank)
{
    *rank = RANK_OWN_NAME;
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        const struct column_choice *choice = &map->of[column];

        if (choice->position == index + 1 || (*choice->name && name_equals(choice->name, name)))
            return column;
    }

    enum column column = column_guess(name, is_log, rank);
    if (column == COLUMN_COUNT || map->of[column].is_given)
        return COLUMN_COUNT;
    return map->lists_all && *rank >= RANK_POSSIBLE_NAME ? COLUMN_COUNT : column;
}

static const char *value_at(const struct layout_clues *clues, size_t position)
{
    return position < clues->values->count ? clues->values->fields[position].text : "";
}

static bool has_any_name(const struct layout_clues *clues, const char *const *names)
{
    for (; *names; names++) {
        for (size_t i = 0; i < clues->names->count; i++) {
            if (name_equals(clues->names->fields[i].text, *names))
                return true;
        }
    }
    return false;
}

/* The common log format calls the client "host", and so do the tables that are made from it. */
static bool host_is_client(const struct layout_clues *clues)
{
    static const char *const common_names[] = {"logname", "ident", "identity",
                                               "rfc931",  "user",  NULL};
    static const char *const client_names[] = {"client",    "client_ip", "remote", "remote_addr",
                                               "remote_ip", "ip",        NULL};

    return has_any_name(clues, common_names) && !has_any_name(clues, client_names);
}

static bool is_url(const char *text)
{
    return *text == '/' || strstr(text, "://") || strstr(text, " /");
}

/* Whether a field holds what its name suggests. The time and the key have been placed by now. */
static bool is_likely(const struct layout *layout, const struct layout_clues *clues,
                      enum column column, size_t position)
{
    const char *name = clues->names->fields[position].text;
    const char *value = value_at(clues, position);
    bool is_blank = !*value || strcmp(value, "-") == 0;
    bool is_web = is_url(value_at(clues, layout->position_of[COLUMN_KEY]));
    uint64_t number = 0;
    struct date date;

    switch (column) {
    case COLUMN_KEY:
        return is_blank || is_url(value) ||
               !(name_equals(name, "request") || name_equals(name, "target"));
    case COLUMN_REPEATS:
        return is_blank || number_read_whole(value, &number);
    case COLUMN_HOST:
        return name_equals(name, "host") ? is_web && !host_is_client(clues)
                                         : is_web || strcasestr(name, "host");
    case COLUMN_QUERY:
        return is_web || name_equals(name, "cs-uri-query");
    case COLUMN_DATE:
        return date_read(value, DATE_ORDER_UNKNOWN, &date) &&
               (layout_has(layout, COLUMN_TIME) || strchr(value, ':'));
    case COLUMN_METHOD:
        return (is_web || clues->is_log) && !layout_has(layout, COLUMN_OP);
    case COLUMN_STATUS:
        return (is_web || layout_has(layout, COLUMN_METHOD)) && number_read_whole(value, &number) &&
               number < 600 && (number >= 100 || layout_has(layout, COLUMN_METHOD));
    case COLUMN_FULL_SIZE:
        return clues->is_log && !clues->map->of[COLUMN_SIZE].is_given;
    default:
        return true;
    }
}

/* What a field's name makes of it. */
struct claim {
    enum column column;
    unsigned rank;
};

static int refuse_tie(const struct layout_clues *clues, struct claim claim, size_t first,
                      size_t second)
{
    const char *column = column_name(claim.column);
    const char *name = clues->names->fields[second].text;

    if (claim.rank == RANK_OWN_NAME)
        return fail(-EINVAL, "the header names \"%.40s\" twice",
                    *clues->map->of[claim.column].name ? name : column);
    return fail(-EINVAL, "the %s may be \"%s\" or \"%s\" (choose, as in --columns %s=%s)", column,
                clues->names->fields[first].text, name, column, name);
}

static int place(struct layout *layout, const struct layout_clues *clues,
                 const struct claim *claims, enum column column)
{
    size_t *best = &layout->position_of[column];
    unsigned best_rank = UINT_MAX;
    size_t rival = LAYOUT_ABSENT;

    for (size_t i = 0; i < clues->names->count; i++) {
        if (claims[i].column != column || claims[i].rank > best_rank ||
            (claims[i].rank >= RANK_POSSIBLE_NAME && !is_likely(layout, clues, column, i)))
            continue;

        if (claims[i].rank < best_rank) {
            *best = i;
            best_rank = claims[i].rank;
            rival = LAYOUT_ABSENT;
        } else if (rival == LAYOUT_ABSENT && best_rank < RANK_POSSIBLE_NAME) {
            rival = i;
        }
    }
    return rival == LAYOUT_ABSENT ? 0 : refuse_tie(clues, claims[rival], *best, rival);
}

static void add_to_list(char *list, size_t size, const char *name, const char *role)
{
    size_t used = strlen(list);

    if (*name)
        snprintf(list + used, size - used, "%s\"%.40s\"%s%s", used ? ", " : "", name,
                 *role ? " as " : "", role);
}

int layout_find(struct layout *layout, const struct layout_clues *clues)
{
    const struct csv_row *names = clues->names;
    struct claim claims[CSV_MAX_FIELDS] = {0};

    *layout = (struct layout){0};
    for (enum column column = 0; column < COLUMN_COUNT; column++)
        layout->position_of[column] = LAYOUT_ABSENT;
    for (size_t i = 0; i < names->count; i++)
        claims[i].column =
            layout_column_at(clues->map, names->fields[i].text, i, clues->is_log, &claims[i].rank);

    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        int rc = place(layout, clues, claims, column);
        if (rc < 0)
            return rc;
    }

    for (size_t i = 0; i < names->count; i++) {
        const char *name = names->fields[i].text;
        enum column column = claims[i].column;

        if (column == COLUMN_COUNT || layout->position_of[column] != i)
            add_to_list(layout->ignored, sizeof layout->ignored, name, "");
        else if (claims[i].rank != RANK_OWN_NAME)
            add_to_list(layout->guessed, sizeof layout->guessed, name, column_name(column));
    }
    layout->key_is_request_line =
        layout_has(layout, COLUMN_KEY) &&
        name_equals(names->fields[layout->position_of[COLUMN_KEY]].text, "request") &&
        strstr(value_at(clues, layout->position_of[COLUMN_KEY]), " HTTP/");
    return 0;
}

void layout_describe(const struct layout *layout, struct trace_traits *traits)
{
    traits->has_times = layout_has(layout, COLUMN_TIME) || layout_has(layout, COLUMN_DATE);
    traits->has_sizes = layout_has(layout, COLUMN_SIZE) || layout_has(layout, COLUMN_FULL_SIZE);
    traits->has_ttls = layout_has(layout, COLUMN_TTL);
    traits->is_http = layout_has(layout, COLUMN_STATUS) || layout->key_is_request_line;
    traits->has_writes = layout_has(layout, COLUMN_OP) || layout_has(layout, COLUMN_METHOD) ||
                         layout->key_is_request_line;
}

void layout_fill_record(const struct layout *layout, const struct csv_row *row,
                        struct record *record)
{
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        size_t position = layout->position_of[column];

        record->fields[column] =
            position < row->filled ? row->fields[position] : (struct csv_field){"", 0};
    }
    record->key_is_request_line = layout->key_is_request_line;
}

void layout_add_notes(const struct layout *layout, const char *file, struct notes *notes)
{
    if (*layout->guessed)
        notes_add(notes, file, 0, "read %s (--columns can say otherwise)", layout->guessed);
    if (*layout->ignored)
        notes_add(notes, file, 0,
                  "ignored %s (--columns can make one the time, key, size, op, ttl, count or host)",
                  layout->ignored);
}
