#include "bench/job/number.h"

#include <ctype.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/units.h"

enum { MAX_PENDING_OPERATORS = 32, MAX_WORD_BYTES = 32 };

/* On x86-64 and arm64 a long double holds every 64-bit integer exactly. */
typedef long double number_t;

struct scanner {
    const char *cursor;
    uint64_t kb_base;      /* 0: the number is a time */
    number_t default_unit; /* of a number that names none */
};

static int time_unit(const char *word, number_t *unit)
{
    static const struct {
        const char *name;
        number_t microseconds;
    } units[] = {{"us", 1},    {"usec", 1}, {"ms", 1e3},  {"msec", 1e3}, {"s", 1e6},
                 {"sec", 1e6}, {"m", 6e7},  {"min", 6e7}, {"h", 36e8},   {"d", 864e8}};

    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (strcasecmp(word, units[i].name) == 0) {
            *unit = units[i].microseconds;
            return 0;
        }
    }
    return fail(-EINVAL, "unknown unit \"%s\" (use us, ms, s, m, h or d)", word);
}

static int size_unit(const char *word, uint64_t kb_base, number_t *unit)
{
    static const char prefixes[] = "kmgtp";
    const char *prefix = strchr(prefixes, tolower((unsigned char)word[0]));
    const char *rest = prefix ? word + 1 : word;
    bool iec = prefix && tolower((unsigned char)*rest) == 'i';

    if (iec)
        rest++;
    if (*rest && strcasecmp(rest, "b") != 0)
        return fail(-EINVAL, "unknown unit \"%s\" (use k, m, g, t or p)", word);

    number_t base = iec == (kb_base == 1000) ? 1024 : 1000;
    *unit = prefix ? powl(base, (number_t)(prefix - prefixes + 1)) : 1;
    return 0;
}

static void skip_blanks(struct scanner *scanner)
{
    scanner->cursor += strspn(scanner->cursor, " \t");
}

static int take_unit(struct scanner *scanner, number_t *unit)
{
    char word[MAX_WORD_BYTES];
    int length = 0;

    skip_blanks(scanner);
    while (isalpha((unsigned char)scanner->cursor[length]))
        length++;
    (void)snprintf(word, sizeof word, "%.*s", length, scanner->cursor);
    scanner->cursor += length;

    *unit = scanner->default_unit;
    if (!length)
        return 0;
    return scanner->kb_base ? size_unit(word, scanner->kb_base, unit) : time_unit(word, unit);
}

static number_t take_digits(struct scanner *scanner)
{
    number_t digits = 0;
    number_t scale = 1;

    if (strncasecmp(scanner->cursor, "0x", 2) == 0) {
        char *end = NULL;
        digits = (number_t)strtoull(scanner->cursor, &end, 16);
        scanner->cursor = end;
        return digits;
    }
    while (isdigit((unsigned char)*scanner->cursor))
        digits = digits * 10 + (*scanner->cursor++ - '0');
    if (*scanner->cursor == '.' && isdigit((unsigned char)scanner->cursor[1])) {
        while (isdigit((unsigned char)*++scanner->cursor)) {
            digits = digits * 10 + (*scanner->cursor - '0');
            scale *= 10;
        }
    }
    return digits / scale;
}

static int take_operand(struct scanner *scanner, number_t *value)
{
    number_t unit = 1;

    if (!isdigit((unsigned char)*scanner->cursor))
        return fail(-EINVAL, "%s",
                    *scanner->cursor == '-' ? "must not be negative" : "expected a number");

    *value = take_digits(scanner);
    int rc = take_unit(scanner, &unit);
    *value *= unit;
    return rc;
}

/* Operators that wait for their right-hand side, each with its left-hand side. */
struct pending {
    unsigned count;
    char operators[MAX_PENDING_OPERATORS];
    number_t values[MAX_PENDING_OPERATORS];
};

static int precedence(char symbol)
{
    if (symbol == '^')
        return 3;
    if (symbol == '*' || symbol == '/' || symbol == '%')
        return 2;
    return symbol == '+' || symbol == '-';
}

static number_t combine(number_t left, char symbol, number_t right)
{
    switch (symbol) {
    case '+':
        return left + right;
    case '-':
        return left - right;
    case '*':
        return left * right;
    case '/':
        return right != 0 ? left / right : NAN;
    case '%':
        return fmodl(left, right);
    default:
        return powl(left, right);
    }
}

/* Applies the waiting operators that bind at least as tightly as `lowest`. */
static number_t reduce(struct pending *pending, number_t value, int lowest)
{
    while (pending->count && precedence(pending->operators[pending->count - 1]) >= lowest) {
        pending->count--;
        value = combine(pending->values[pending->count], pending->operators[pending->count], value);
    }
    return value;
}

static int push_operator(struct pending *pending, number_t value, char symbol)
{
    if (pending->count == MAX_PENDING_OPERATORS)
        return fail(-EINVAL, "the arithmetic nests more than %d deep", MAX_PENDING_OPERATORS);

    pending->operators[pending->count] = symbol;
    pending->values[pending->count++] = value;
    return 0;
}

/* Takes what follows an operand: closing parentheses, then an operator if any is still open. */
static int take_operator(struct scanner *scanner, struct pending *pending, number_t *value)
{
    for (skip_blanks(scanner); pending->count && *scanner->cursor == ')'; skip_blanks(scanner)) {
        *value = reduce(pending, *value, 1);
        pending->count--;
        scanner->cursor++;
    }
    if (!pending->count)
        return 0;

    char symbol = *scanner->cursor;
    if (!precedence(symbol))
        return fail(-EINVAL, "expected + - * / %% ^ or a closing parenthesis");

    scanner->cursor++;
    *value = reduce(pending, *value, precedence(symbol) + (symbol == '^'));
    return push_operator(pending, *value, symbol);
}

static int evaluate(struct scanner *scanner, number_t *value)
{
    struct pending pending = {0};
    int rc = 0;

    do {
        skip_blanks(scanner);
        if (*scanner->cursor == '(') {
            rc = push_operator(&pending, 0, *scanner->cursor++);
            continue;
        }
        rc = take_operand(scanner, value);
        if (rc == 0)
            rc = take_operator(scanner, &pending, value);
    } while (rc == 0 && pending.count);

    if (rc == 0 && *scanner->cursor)
        return fail(-EINVAL, "unexpected \"%.20s\" after the number", scanner->cursor);
    return rc;
}

static int to_whole(number_t value, uint64_t *whole)
{
    if (isnan(value))
        return fail(-EINVAL, "the arithmetic has no result");
    if (value < 0)
        return fail(-EINVAL, "must not be negative");
    if (value > (number_t)INT64_MAX)
        return fail(-EINVAL, "the number is too large");

    /* The nudge keeps 0.1 * 1000 from becoming 99. */
    *whole = (uint64_t)(value + 1e-6L);
    return 0;
}

int job_parse_number(const char *text, uint64_t kb_base, uint64_t *number)
{
    struct scanner scanner = {.cursor = text, .kb_base = kb_base, .default_unit = 1};
    number_t value = 0;

    int rc = evaluate(&scanner, &value);
    if (rc < 0)
        return rc;
    if (strchr(text, '.') && !text[strspn(text, "0123456789.")])
        return fail(-EINVAL, "expected a whole number, or a unit after the fraction");
    return to_whole(value, number);
}

static int parse_time(const char *text, number_t unit_microseconds, uint64_t *nanoseconds)
{
    struct scanner scanner = {.cursor = text, .default_unit = unit_microseconds};
    number_t microseconds = 0;

    int rc = evaluate(&scanner, &microseconds);
    return rc < 0 ? rc : to_whole(microseconds * 1000, nanoseconds);
}

int job_parse_time(const char *text, uint64_t *nanoseconds)
{
    return parse_time(text, *text == '(' ? 1 : 1e6, nanoseconds);
}

int job_parse_short_time(const char *text, uint64_t *nanoseconds)
{
    return parse_time(text, 1, nanoseconds);
}

int job_parse_percent(const char *text, double *percent)
{
    char digits[MAX_WORD_BYTES];
    size_t length = strlen(text);

    if (length && text[length - 1] == '%')
        length--;
    (void)snprintf(digits, sizeof digits, "%.*s", (int)length, text);
    if (length >= sizeof digits || parse_decimal(digits, percent) < 0 || *percent > 100)
        return fail(-EINVAL, "expected a percentage from 0 to 100");
    return 0;
}
