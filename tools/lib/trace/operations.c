#include "tools/lib/trace/operations.h"

#include <string.h>
#include <strings.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"

struct named_meaning {
    const char *name;
    struct operation_meaning meaning;
};

struct span {
    const char *text;
    size_t length;
};

/* Takes the text up to one of `ends`, trimmed of spaces, and leaves `*rest` at that end. */
static struct span take_until(const char **rest, const char *ends)
{
    struct span span = {.text = *rest + strspn(*rest, " ")};

    span.length = strcspn(span.text, ends);
    *rest = span.text + span.length;
    while (span.length && span.text[span.length - 1] == ' ')
        span.length--;
    return span;
}

static bool matches(struct span pattern, const char *word)
{
    if (pattern.length && pattern.text[pattern.length - 1] == '*')
        return strncasecmp(pattern.text, word, pattern.length - 1) == 0;
    return strncasecmp(pattern.text, word, pattern.length) == 0 && !word[pattern.length];
}

static const struct operation_meaning *meaning_named(struct span name)
{
    static const struct named_meaning meanings[] = {
        {"get", {.operation = TRACE_GET}},
        {"set", {.operation = TRACE_SET}},
        {"delete", {.operation = TRACE_DELETE}},
        {"skip", {.is_skipped = true}},
    };

    for (size_t i = 0; i < COUNT_OF(meanings); i++) {
        if (matches(name, meanings[i].name))
            return &meanings[i].meaning;
    }
    return NULL;
}

/* Returns 1 if the map has the word, and 0 if not. With a NULL word it checks the whole map. */
static int search(const char *map, const char *word, struct operation_meaning *meaning)
{
    do {
        const struct operation_meaning *named = meaning_named(take_until(&map, "=,"));
        if (!named || *map != '=')
            return -EINVAL;

        do {
            map++;
            struct span pattern = take_until(&map, "+,");
            if (!pattern.length)
                return -EINVAL;
            if (word && matches(pattern, word)) {
                *meaning = *named;
                return 1;
            }
        } while (*map == '+');
    } while (*map++);
    return 0;
}

int operations_check_map(const char *map)
{
    if (search(map, NULL, NULL) == 0)
        return 0;
    return fail(-EINVAL,
                "--ops=%.80s: expected words for get, set, delete or skip, as in get=A+B,set=C",
                map);
}

bool operations_find_in_map(const char *map, const char *word, struct operation_meaning *meaning)
{
    return map && search(map, word, meaning) > 0;
}

bool operations_find_usual(const char *word, struct operation_meaning *meaning)
{
    static const struct named_meaning usual[] = {
        {"get", {.operation = TRACE_GET}},       {"set", {.operation = TRACE_SET}},
        {"delete", {.operation = TRACE_DELETE}}, {"gets", {.operation = TRACE_GET}},
        {"read", {.operation = TRACE_GET}},      {"write", {.operation = TRACE_SET}},
        {"r", {.operation = TRACE_GET}},         {"w", {.operation = TRACE_SET}},
        {"get_lease", {.operation = TRACE_GET}}, {"set_lease", {.operation = TRACE_SET}},
        {"add", {.operation = TRACE_SET}},       {"cas", {.operation = TRACE_SET}},
        {"replace", {.operation = TRACE_SET}},   {"put", {.operation = TRACE_SET}},
        {"incr", {TRACE_SET, true, false}},      {"decr", {TRACE_SET, true, false}},
        {"append", {TRACE_SET, true, false}},    {"prepend", {TRACE_SET, true, false}},
        {"del", {.operation = TRACE_DELETE}},
    };

    for (size_t i = 0; i < COUNT_OF(usual); i++) {
        if (name_equals(word, usual[i].name)) {
            *meaning = usual[i].meaning;
            return true;
        }
    }
    return false;
}
