/* Patterns in which `*` matches any run of bytes, and the normal form of the paths that they are
 * matched against. Matching takes time linear in the text, whatever the pattern. */
#pragma once

#include "edge/net/string_view.h"

enum { MAX_PATTERN_BYTES = 256, MAX_PATH_BYTES = 8 * 1024 + 1 };

bool pattern_matches(struct string_view pattern, struct string_view text);

/* Whether any pattern of a list matches. Each pattern ends with a comma. NULL is an empty list. */
bool pattern_list_matches(const char *list, struct string_view text);

/* A path in normal form. The bytes around it let a matcher read whole words at both of its ends. */
struct normal_path {
    size_t size;
    bool is_ambiguous; /* it had a ".." or a disguised slash, which origins read in several ways */
    char padded[sizeof(uint64_t) + MAX_PATH_BYTES + sizeof(uint64_t)];
};

/* Takes the path of a request's target, without its query. Escapes are decoded once, a backslash
 * becomes a slash, runs of slashes become one, and "." and ".." segments are resolved. The result
 * begins with a slash. */
void path_normalize(struct string_view target, struct normal_path *path);

static inline struct string_view path_text(const struct normal_path *path)
{
    return (struct string_view){path->padded + sizeof(uint64_t), path->size};
}

/* A pattern with the last bytes of its literal start and of its literal end as two words, which
 * reject most paths without a look at the pattern's text. */
struct path_pattern {
    uint64_t start_word;
    uint64_t start_mask;
    uint64_t end_word;
    uint64_t end_mask;
    size_t start_size;
    struct string_view text;
};

/* `text` must outlive the result. */
struct path_pattern path_pattern_of(struct string_view text);

static inline bool path_pattern_matches(const struct path_pattern *pattern,
                                        const struct normal_path *path)
{
    uint64_t start = 0;
    uint64_t end = 0;

    if (pattern->start_size > path->size)
        return false;

    memcpy(&start, path->padded + pattern->start_size, sizeof start);
    memcpy(&end, path->padded + path->size, sizeof end);
    return (start & pattern->start_mask) == pattern->start_word &&
           (end & pattern->end_mask) == pattern->end_word &&
           pattern_matches(pattern->text, path_text(path));
}
