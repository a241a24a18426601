#include "tools/lib/trace/number.h"

#include <stdlib.h>
#include <string.h>

#include "tools/lib/trace/date.h"

/* No number of this many digits overflows. */
enum { MAX_DIGITS = 19 };

bool is_whole_number(const char *text)
{
    return *text && !text[strspn(text, "0123456789")];
}

/* Reads the digits that a text begins with, and returns what follows them. */
static const char *take_digits(const char *text, uint64_t *number)
{
    size_t length = 0;

    for (*number = 0; length < MAX_DIGITS && text[length] >= '0' && text[length] <= '9'; length++)
        *number = *number * 10 + (uint64_t)(text[length] - '0');
    return text + length;
}

static bool is_fraction(const char *text, const char *digits)
{
    return (*text == '.' || *text == ',') && text[1] && !text[1 + strspn(text + 1, digits)];
}

/* R and spreadsheets write 100000 as "1e+05". */
static bool read_scientific(const char *text, double *number)
{
    char *rest = NULL;

    if (*text < '0' || *text > '9' || text[strspn(text, "0123456789.+eE")] || !strpbrk(text, "eE"))
        return false;

    *number = strtod(text, &rest);
    return !*rest && *number < 1e19;
}

bool number_read_whole(const char *text, uint64_t *number)
{
    const char *rest = take_digits(text, number);
    double exact = 0;

    if (rest > text && (!*rest || (is_fraction(rest, "0") && strlen(rest) != strlen(".000"))))
        return true;
    if (!read_scientific(text, &exact))
        return false;

    *number = (uint64_t)exact;
    return (double)*number == exact;
}

bool number_read_decimal(const char *text, struct decimal *number)
{
    const char *rest = take_digits(text, &number->whole);
    double exact = 0;

    number->billionths = 0;
    if (!*rest)
        return rest > text;
    if (is_fraction(rest, "0123456789"))
        return date_take_fraction(rest + 1, &number->billionths);
    if (!read_scientific(text, &exact))
        return false;

    number->whole = (uint64_t)exact;
    number->billionths = (uint32_t)((exact - (double)number->whole) * 1e9);
    return true;
}
