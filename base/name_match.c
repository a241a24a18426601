#include "base/name_match.h"

#include <string.h>

#include "base/error.h"

enum { LONGEST_NAME = 63 };

static int fold(char c)
{
    if (c == '-')
        return '_';
    return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

static size_t common_prefix(const char *a, const char *b)
{
    size_t length = 0;

    while (a[length] && fold(a[length]) == fold(b[length]))
        length++;
    return length;
}

bool name_equals(const char *a, const char *b)
{
    size_t length = common_prefix(a, b);
    return !a[length] && !b[length];
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Edits between two names, where swapping neighbours is one edit. */
static size_t distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    unsigned char edits[LONGEST_NAME + 1][LONGEST_NAME + 1] = {{0}};

    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            size_t best = i + j;

            if (i && j) {
                best = smaller(edits[i - 1][j], edits[i][j - 1]) + 1;
                best = smaller(best,
                               edits[i - 1][j - 1] + (fold(a[i - 1]) != fold(b[j - 1]) ? 1U : 0U));
            }
            if (i > 1 && j > 1 && fold(a[i - 1]) == fold(b[j - 2]) &&
                fold(a[i - 2]) == fold(b[j - 1]))
                best = smaller(best, edits[i - 2][j - 2] + 1U);
            edits[i][j] = (unsigned char)best;
        }
    }
    return edits[a_length][b_length];
}

const char *name_nearest(const char *typed, const char *(*name_at)(size_t index))
{
    size_t typed_length = strnlen(typed, LONGEST_NAME);
    size_t tolerated = 1 + typed_length / 4;
    size_t best = tolerated + 1;
    const char *nearest = NULL;
    const char *name = NULL;

    for (size_t index = 0; (name = name_at(index)); index++) {
        size_t length = strnlen(name, LONGEST_NAME);
        size_t edits = distance(typed, typed_length, name, length);
        size_t shared = common_prefix(typed, name);

        /* An abbreviation, or a name with a suffix, ranks the same as the worst tolerated typo. */
        if (shared >= 3 && shared == smaller(typed_length, length))
            edits = smaller(edits, tolerated);
        if (edits < best) {
            best = edits;
            nearest = name;
        }
    }
    return nearest;
}

int name_refuse(const char *kind, const char *typed, const char *(*name_at)(size_t index))
{
    const char *nearest = name_nearest(typed, name_at);

    if (nearest)
        return fail(-EINVAL, "unknown %s \"%.100s\" (did you mean \"%s\"?)", kind, typed, nearest);
    return fail(-EINVAL, "unknown %s \"%.100s\"", kind, typed);
}
