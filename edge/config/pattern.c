#include "edge/config/pattern.h"

#include <ctype.h>

#include "base/bytes.h"

/* The earliest place for each literal part is always as good as any later one. */
bool pattern_matches(struct string_view pattern, struct string_view text)
{
    struct string_view part = view_split(&pattern, '*');

    if (!pattern.at)
        return view_equals(part, text);
    if (part.size > text.size || !view_equals(part, (struct string_view){text.at, part.size}))
        return false;

    text = view_after(text, part.size);
    for (part = view_split(&pattern, '*'); pattern.at; part = view_split(&pattern, '*')) {
        if (!part.size)
            continue;

        const char *found = text.size ? memmem(text.at, text.size, part.at, part.size) : NULL;
        if (!found)
            return false;
        text = view_after(text, (size_t)(found - text.at) + part.size);
    }
    return part.size <= text.size && view_equals(part, view_after(text, text.size - part.size));
}

bool pattern_list_matches(const char *list, struct string_view text)
{
    for (const char *end; list && (end = strchr(list, ',')); list = end + 1) {
        if (end > list && pattern_matches((struct string_view){list, (size_t)(end - list)}, text))
            return true;
    }
    return false;
}

/* ---- Paths ---- */

static int hex_value(char digit)
{
    return digit <= '9' ? digit - '0' : tolower((unsigned char)digit) - 'a' + 10;
}

/* Decodes the byte at `*at`, and moves past it. A malformed escape stands for itself. */
static char next_byte(struct string_view text, size_t *at)
{
    const char *next = text.at + (*at)++;

    if (*next != '%' || *at + 2 > text.size || !isxdigit((unsigned char)next[1]) ||
        !isxdigit((unsigned char)next[2]))
        return *next;

    *at += 2;
    return (char)(hex_value(next[1]) * 16 + hex_value(next[2]));
}

/* Removes the last segment if it is ".", and the one before it too if it is "..". Java's servers
 * ignore a segment's ";parameters", so "..;" counts as well. */
static void resolve_dots(struct normal_path *path, size_t segment_start)
{
    const char *text = path_text(path).at;
    struct string_view rest = {text + segment_start, path->size - segment_start};

    if (!rest.size || rest.at[0] != '.')
        return;

    struct string_view name = view_split(&rest, ';');
    if (view_equals(name, VIEW("."))) {
        path->size = segment_start;
    } else if (view_equals(name, VIEW(".."))) {
        path->is_ambiguous = true;
        path->size = MAX(segment_start - 1, 1);
        while (text[path->size - 1] != '/')
            path->size--;
    }
}

void path_normalize(struct string_view target, struct normal_path *path)
{
    char *text = path->padded + sizeof(uint64_t);
    size_t segment_start = 1;

    target = view_split(&target, '?');
    target.size = MIN(target.size, MAX_PATH_BYTES - 1);
    memset(path->padded, 0, sizeof(uint64_t));
    text[0] = '/';
    path->size = 1;
    path->is_ambiguous = false;

    for (size_t at = 0; at < target.size;) {
        bool is_plain_slash = target.at[at] == '/';
        char byte = next_byte(target, &at);

        if (byte != '/' && byte != '\\') {
            text[path->size++] = byte;
            continue;
        }

        path->is_ambiguous |= !is_plain_slash;
        resolve_dots(path, segment_start);
        if (text[path->size - 1] != '/')
            text[path->size++] = '/';
        segment_start = path->size;
    }
    resolve_dots(path, segment_start);
}

/* Puts the last bytes of `literal` at the end of a word, and sets those bytes of the mask. */
static void make_word(struct string_view literal, uint64_t *word, uint64_t *mask)
{
    size_t size = MIN(literal.size, sizeof *word);

    memcpy((char *)(word + 1) - size, literal.at + literal.size - size, size);
    memset((char *)(mask + 1) - size, 0xff, size);
}

struct path_pattern path_pattern_of(struct string_view text)
{
    struct string_view rest = text;
    struct string_view start = view_split(&rest, '*');
    struct string_view end = start;
    struct path_pattern pattern = {.start_size = start.size, .text = text};

    while (rest.at)
        end = view_split(&rest, '*');
    make_word(start, &pattern.start_word, &pattern.start_mask);
    make_word(end, &pattern.end_word, &pattern.end_mask);
    return pattern;
}
