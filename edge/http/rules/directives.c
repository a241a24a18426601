#include "edge/http/rules/directives.h"

#include <ctype.h>

#include "base/bytes.h"

/* In the order of their enums. A list of fields after no-cache or private is taken to mean all. */
static const char *const flag_names[] = {
    "no-store",        "no-cache",         "private",         "public",
    "must-revalidate", "proxy-revalidate", "must-understand", "only-if-cached",
};
static const char *const time_names[DIRECTIVE_TIMES] = {
    "max-age", "s-maxage", "stale-while-revalidate", "stale-if-error", "max-stale", "min-fresh",
};

struct directives directives_none(void)
{
    struct directives none = {0};

    for (size_t i = 0; i < DIRECTIVE_TIMES; i++)
        none.ms[i] = TIME_ABSENT;
    return none;
}

/* Returns false for a time that is no number. */
static bool take(struct directives *directives, struct string_view name, struct string_view value)
{
    for (size_t i = 0; i < COUNT_OF(flag_names); i++)
        directives->flags |= view_matches(name, view_of(flag_names[i])) ? 1U << i : 0;

    for (size_t i = 0; i < DIRECTIVE_TIMES; i++) {
        if (!view_matches(name, view_of(time_names[i])))
            continue;

        uint64_t seconds = i == MAX_STALE && !value.at ? LONGEST_SECONDS : 0;
        bool is_number = view_to_number(value, &seconds);
        int64_t ms = MIN((int64_t)seconds, LONGEST_SECONDS) * 1000;

        if (directives->ms[i] == TIME_ABSENT || ms < directives->ms[i])
            directives->ms[i] = ms;
        return is_number;
    }
    return true;
}

static struct string_view unquote(struct string_view value)
{
    bool is_quoted = value.size >= 2 && value.at[0] == '"' && value.at[value.size - 1] == '"';

    return is_quoted ? (struct string_view){value.at + 1, value.size - 2} : value;
}

static struct directives parse_cache_control(struct string_view fields)
{
    struct members members = members_of(fields, VIEW("Cache-Control"));
    struct directives directives = directives_none();

    /* "max-age=60; private" is a common slip, and must not be shared because of it. */
    for (struct string_view member; members_next(&members, &member);) {
        for (struct string_view value; view_next_part(&member, ';', &value);) {
            struct string_view name = view_trim(view_split(&value, '='));

            (void)take(&directives, name, unquote(value));
        }
    }
    return directives;
}

static bool is_dictionary_key(struct string_view key)
{
    for (size_t at = 0; at < key.size; at++) {
        if (isupper((unsigned char)key.at[at]))
            return false;
    }
    return field_is_token(key) && (islower((unsigned char)key.at[0]) || key.at[0] == '*');
}

/* The field is a structured dictionary: if it is malformed or empty, it counts as absent. */
static struct directives parse_targeted(struct string_view fields)
{
    struct members members = members_of(fields, VIEW("CDN-Cache-Control"));
    struct directives directives = directives_none();

    for (struct string_view member; members_next(&members, &member);) {
        struct string_view value = view_split(&member, ';');
        struct string_view name = view_split(&value, '=');

        if (!is_dictionary_key(name) || (!view_is(value, "?0") && !take(&directives, name, value)))
            return directives_none();
        directives.is_targeted = true;
    }
    return directives;
}

struct directives directives_of_response(struct string_view fields)
{
    struct directives targeted = parse_targeted(fields);

    return targeted.is_targeted ? targeted : parse_cache_control(fields);
}

struct directives directives_of_request(const struct request *request)
{
    if (!(request->traits & HAS_CACHE_CONTROL))
        return directives_none();

    struct directives directives = parse_cache_control(request->fields);
    if (!fields_find(request->fields, VIEW("Cache-Control")).at &&
        fields_list_has(request->fields, VIEW("Pragma"), VIEW("no-cache")))
        directives.flags |= DIRECTIVE_NO_CACHE;
    return directives;
}
