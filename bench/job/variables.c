#include "bench/job/variables.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"

enum { MAX_NAME_BYTES = 256 };

struct expansion {
    const char *cursor;
    char *result;
    size_t length;
    size_t capacity;
    bool has_keyword;
};

static int append(struct expansion *expansion, const char *text, size_t length)
{
    if (length >= expansion->capacity - expansion->length)
        return fail(-EINVAL, "with its variables, the value is longer than %zu bytes",
                    expansion->capacity - 1);

    memcpy(expansion->result + expansion->length, text, length);
    expansion->length += length;
    expansion->result[expansion->length] = '\0';
    return 0;
}

static int expand_environment(struct expansion *expansion)
{
    const char *start = expansion->cursor + 2;
    size_t length = strcspn(start, "}");
    char name[MAX_NAME_BYTES];

    if (!start[length] || length >= sizeof name)
        return fail(-EINVAL, "%.40s: a variable's name ends with }", expansion->cursor);

    (void)snprintf(name, sizeof name, "%.*s", (int)length, start);
    expansion->cursor = start + length + 1;

    const char *value = getenv(name);
    return value ? append(expansion, value, strlen(value)) : 0;
}

/* Any other $word stays as it is: filename_format has words of its own. */
static int expand_keyword(struct expansion *expansion)
{
    long page_bytes = sysconf(_SC_PAGESIZE);
    const struct {
        const char *name;
        long value;
    } keywords[] = {{"$pagesize", page_bytes},
                    {"$mb_memory", sysconf(_SC_PHYS_PAGES) * page_bytes >> 20},
                    {"$ncpus", sysconf(_SC_NPROCESSORS_ONLN)}};

    for (size_t i = 0; i < COUNT_OF(keywords); i++) {
        size_t length = strlen(keywords[i].name);
        char digits[24];

        if (strncmp(expansion->cursor, keywords[i].name, length) == 0) {
            (void)snprintf(digits, sizeof digits, "%ld", keywords[i].value);
            expansion->cursor += length;
            expansion->has_keyword = true;
            return append(expansion, digits, strlen(digits));
        }
    }
    return append(expansion, expansion->cursor++, 1);
}

static int parenthesize(struct expansion *expansion)
{
    int rc = append(expansion, "))", 2);

    if (rc == 0) {
        memmove(expansion->result + 1, expansion->result, expansion->length - 2);
        expansion->result[0] = '(';
    }
    return rc;
}

int variables_expand(const char *text, char *result, size_t capacity)
{
    struct expansion expansion = {.cursor = text, .result = result, .capacity = capacity};
    int rc = 0;

    *result = '\0';
    while (rc == 0 && *expansion.cursor) {
        if (*expansion.cursor != '$')
            rc = append(&expansion, expansion.cursor++, 1);
        else if (expansion.cursor[1] == '{')
            rc = expand_environment(&expansion);
        else
            rc = expand_keyword(&expansion);
    }
    if (rc == 0 && expansion.has_keyword && strpbrk(result, "+-*/") && !strpbrk(result, "(,:"))
        rc = parenthesize(&expansion);
    return rc;
}
