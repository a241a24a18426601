#include "base/units.h"

#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "base/error.h"

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static int take_whole(const char **cursor, uint64_t *whole)
{
    if (!is_digit(**cursor))
        return fail(-EINVAL, "%s", **cursor == '-' ? "must not be negative" : "expected a number");

    for (*whole = 0; is_digit(**cursor); (*cursor)++) {
        if (__builtin_mul_overflow(*whole, 10U, whole) ||
            __builtin_add_overflow(*whole, (unsigned)(**cursor - '0'), whole))
            return fail(-EINVAL, "the number is too large");
    }
    return 0;
}

static double take_fraction(const char **cursor)
{
    double digits = 0;
    double scale = 1;

    if (**cursor != '.' || !is_digit((*cursor)[1]))
        return 0;

    for ((*cursor)++; is_digit(**cursor); (*cursor)++) {
        if (scale < 1e15) {
            digits = digits * 10 + (**cursor - '0');
            scale *= 10;
        }
    }
    return digits / scale;
}

int parse_count(const char *text, uint64_t *count)
{
    uint64_t whole = 0;
    int rc = take_whole(&text, &whole);
    if (rc < 0)
        return rc;
    if (*text)
        return fail(-EINVAL, "expected a whole number, digits only");

    *count = whole;
    return 0;
}

int parse_decimal(const char *text, double *number)
{
    uint64_t whole = 0;
    int rc = text[0] == '.' && is_digit(text[1]) ? 0 : take_whole(&text, &whole);
    if (rc < 0)
        return rc;

    double fraction = take_fraction(&text);
    if (*text)
        return fail(-EINVAL, "expected a number such as 0.25");

    *number = (double)whole + fraction;
    return 0;
}

static int parse_unit(const char *text, uint64_t *unit_bytes)
{
    static const char prefixes[] = "kmgt";

    *unit_bytes = 1;
    if (!*text || strcasecmp(text, "b") == 0)
        return 0;

    const char *prefix = strchr(prefixes, *text | 0x20);
    if (!prefix || (text[1] && strcasecmp(text + 1, "b") != 0 && strcasecmp(text + 1, "ib") != 0))
        return fail(-EINVAL, "unknown unit \"%.40s\" (use k, m, g or t)", text);

    *unit_bytes <<= 10 * (prefix - prefixes + 1);
    return 0;
}

int parse_size(const char *text, uint64_t *bytes)
{
    uint64_t whole = 0;
    uint64_t unit_bytes = 1;

    int rc = take_whole(&text, &whole);
    if (rc < 0)
        return rc;

    double fraction = take_fraction(&text);
    rc = parse_unit(text + strspn(text, " "), &unit_bytes);
    if (rc < 0)
        return rc;
    if (fraction > 0 && unit_bytes == 1)
        return fail(-EINVAL, "a fraction needs a unit (k, m, g or t)");
    if (__builtin_mul_overflow(whole, unit_bytes, &whole) || whole > INT64_MAX)
        return fail(-EINVAL, "the size is too large");

    *bytes = whole + (uint64_t)(fraction * (double)unit_bytes);
    return 0;
}

struct size_text format_size(uint64_t bytes)
{
    static const char *const names[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct size_text size;
    unsigned power = 0;

    while (power < 6 && bytes >> (10 * (power + 1)))
        power++;

    uint64_t unit = UINT64_C(1) << (10 * power);
    uint64_t tenths = bytes / unit * 10 + (bytes % unit * 10 + unit / 2) / unit;
    if (tenths % 10)
        (void)snprintf(size.text, sizeof size.text, "%u.%u %s", (unsigned)(tenths / 10),
                       (unsigned)(tenths % 10), names[power]);
    else
        (void)snprintf(size.text, sizeof size.text, "%u %s", (unsigned)(tenths / 10), names[power]);
    return size;
}
