#include "tools/lib/trace/columns.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "engine/weir.h"
#include "tools/lib/trace/date.h"

/* No number of this many digits overflows. */
enum { MAX_DIGITS = 19 };

enum { MAX_OTHER_NAMES = 8 };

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

/* Spreadsheets and data frames write 100 as "100.0". Three zeros might as well mark thousands. */
static bool read_whole(const char *text, uint64_t *number)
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

static int parse_time(struct csv_field field, struct trace_row *row)
{
    const char *rest = take_digits(field.text, &row->request.time_seconds);
    double seconds = 0;

    row->has_time = true;
    if (!*rest || is_fraction(rest, "0123456789"))
        return 0;

    row->is_dated = date_read_iso(field.text, &row->request.time_seconds);
    if (row->is_dated)
        return 0;
    if (!read_scientific(field.text, &seconds))
        return fail(-EINVAL,
                    "expected seconds, such as 1700000000 or 12.5, or 2024-01-31T23:59:00Z");

    row->request.time_seconds = (uint64_t)seconds;
    return 0;
}

static int parse_key(struct csv_field field, struct trace_row *row)
{
    if (field.length > WEIR_MAX_KEY_SIZE)
        return fail(-EINVAL, "longer than %d bytes", WEIR_MAX_KEY_SIZE);

    row->request.key = field.text;
    row->request.key_size = field.length;
    return 0;
}

static int parse_value_size(struct csv_field field, struct trace_row *row)
{
    if (!read_whole(field.text, &row->request.value_bytes)) {
        if (!field.text[strspn(field.text, "0123456789.,' ")])
            return fail(-EINVAL, "expected whole bytes, with no thousands separator");

        int rc = parse_size(field.text, &row->request.value_bytes);
        if (rc < 0)
            return rc;
    }
    if (row->request.value_bytes >> TRACE_VALUE_SIZE_BITS)
        return fail(-EINVAL, "must be less than %s",
                    format_size(UINT64_C(1) << TRACE_VALUE_SIZE_BITS).text);
    return 0;
}

static int parse_operation(struct csv_field field, struct trace_row *row)
{
    static const struct {
        const char *name;
        enum trace_operation operation;
        bool keeps_ttl;
    } operations[] = {
        {"get", TRACE_GET, false},    {"set", TRACE_SET, false},    {"delete", TRACE_DELETE, false},
        {"gets", TRACE_GET, false},   {"read", TRACE_GET, false},   {"r", TRACE_GET, false},
        {"add", TRACE_SET, false},    {"cas", TRACE_SET, false},    {"replace", TRACE_SET, false},
        {"put", TRACE_SET, false},    {"write", TRACE_SET, false},  {"w", TRACE_SET, false},
        {"incr", TRACE_SET, true},    {"decr", TRACE_SET, true},    {"append", TRACE_SET, true},
        {"prepend", TRACE_SET, true}, {"del", TRACE_DELETE, false},
    };

    for (size_t i = 0; i < COUNT_OF(operations); i++) {
        if (name_equals(field.text, operations[i].name)) {
            row->request.operation = operations[i].operation;
            row->keeps_ttl = operations[i].keeps_ttl;
            return 0;
        }
    }
    return fail(-EINVAL, "unknown operation (use get, set or delete)");
}

static int parse_ttl(struct csv_field field, struct trace_row *row)
{
    uint64_t seconds = 0;

    if (!read_whole(field.text, &seconds) || seconds > UINT32_MAX)
        return fail(-EINVAL, "expected whole seconds, from 0 (never expires) to %u", UINT32_MAX);

    row->request.ttl_seconds = (uint32_t)seconds;
    return 0;
}

static const struct {
    const char *name;
    int (*parse)(struct csv_field field, struct trace_row *row);
    const char *other_names[MAX_OTHER_NAMES];
} columns[COLUMN_COUNT] = {
    [COLUMN_TIME] = {"time", parse_time, {"timestamp", "ts", "clock_time", "datetime"}},
    [COLUMN_KEY] = {"key",
                    parse_key,
                    {"id", "obj_id", "object_id", "object", "url", "uri", "lbn", "lba"}},
    [COLUMN_SIZE] = {"size", parse_value_size, {"bytes", "obj_size", "object_size", "value_size"}},
    [COLUMN_OP] = {"op", parse_operation, {"operation", "command"}},
    [COLUMN_TTL] = {"ttl", parse_ttl, {"ttl_seconds"}},
};

const char *column_name(enum column column)
{
    return columns[column].name;
}

enum column column_named(const char *name)
{
    enum column column = 0;

    while (column < COLUMN_COUNT && !name_equals(name, columns[column].name))
        column++;
    return column;
}

enum column column_also_named(const char *name)
{
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        const char *const *others = columns[column].other_names;

        for (size_t i = 0; i < MAX_OTHER_NAMES && others[i]; i++) {
            if (name_equals(name, others[i]))
                return column;
        }
    }
    return COLUMN_COUNT;
}

int column_parse(enum column column, struct csv_field field, struct trace_row *row)
{
    int rc = columns[column].parse(field, row);

    return rc < 0 ? fail(rc, "%s \"%.40s\": %s", columns[column].name, field.text, error_message())
                  : 0;
}
