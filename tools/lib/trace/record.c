#include "tools/lib/trace/record.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "tools/lib/trace/number.h"
#include "tools/lib/trace/operations.h"

/* Logs write "-" for a value that they do not have. */
static const char *value_of(const struct record *record, enum column column)
{
    struct csv_field field = record->fields[column];

    return field.length > 1 || (field.length && *field.text != '-') ? field.text : NULL;
}

static int blame(enum column column, const char *text, int code)
{
    return fail(code, "%s \"%.40s\": %s", column_name(column), text, error_message());
}

const char *record_time(const struct record *record, char joined[static 128])
{
    const char *date = value_of(record, COLUMN_DATE);
    const char *time = value_of(record, COLUMN_TIME);

    if (!date || !time)
        return time ? time : date;

    size_t digits = strspn(time, "0123456789");
    if (digits > 2 || time[digits] != ':')
        return time;
    snprintf(joined, 128, "%.60s %.60s", date, time);
    return joined;
}

static int read_time(struct record_reader *reader, const struct record *record,
                     struct trace_row *row)
{
    char joined[128];
    const char *text = record_time(record, joined);
    struct date time;

    if (!text)
        return 0;

    int rc = times_read(&reader->times, text, &time);
    row->has_time = true;
    row->request.time_seconds = time.seconds;
    row->nanoseconds = time.nanoseconds;
    return rc < 0 ? blame(COLUMN_TIME, text, rc) : 0;
}

static int read_bytes(const char *text, unsigned shift, uint64_t *bytes)
{
    if (!number_read_whole(text, bytes)) {
        if (!text[strspn(text, "0123456789.,' ")])
            return fail(-EINVAL, "expected whole bytes, with no thousands separator");

        int rc = parse_size(text, bytes);
        if (rc < 0)
            return rc;
    }
    if (*bytes >> (TRACE_VALUE_SIZE_BITS - shift))
        return fail(-EINVAL, "must be less than %s", format_size(bit(TRACE_VALUE_SIZE_BITS)).text);

    *bytes <<= shift;
    return 0;
}

static int read_size(const struct record_reader *reader, const struct record *record,
                     uint64_t status, struct trace_row *row)
{
    const char *full_size = value_of(record, COLUMN_FULL_SIZE);
    bool is_unknown = full_size && *full_size == '-';
    bool is_full = full_size && !is_unknown;
    const char *text = is_full ? full_size : value_of(record, COLUMN_SIZE);
    uint64_t *bytes = &row->request.value_bytes;

    row->size_is_blank = !record->fields[COLUMN_SIZE].length && !text;
    *bytes = row->size_is_blank ? TRACE_DEFAULT_VALUE_BYTES : 0;
    int rc = text ? read_bytes(text, reader->sector_shift, bytes) : 0;
    if (rc < 0)
        return blame(COLUMN_SIZE, text, rc);

    /* A get of no bytes missed, or was cut off. Other statuses than 200 may well have no body. */
    bool is_partial = !is_full && (is_unknown || status == 304 || status == 206);
    bool is_empty = (row->size_is_blank || !*bytes) && (!status || status == 200);
    row->lacks_size =
        reader->has_sizes && row->request.operation == TRACE_GET && (is_partial || is_empty);
    return 0;
}

static int read_count(const struct record *record, enum column column, uint32_t most,
                      const char *expected, uint32_t *count)
{
    const char *text = value_of(record, column);
    uint64_t number = *count;

    if (text && (!number_read_whole(text, &number) || number > most))
        return blame(column, text, fail(-EINVAL, "expected %s to %u", expected, most));

    *count = (uint32_t)number;
    return 0;
}

/* Those that a cache may keep unasked (RFC 9110, section 15.1), and 304, which confirms one. */
static bool is_cacheable(uint64_t status)
{
    static const uint16_t statuses[] = {200, 304, 206, 404, 301, 203, 204,
                                        300, 308, 405, 410, 414, 501};

    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        if (status == statuses[i])
            return true;
    }
    return false;
}

/* A change that succeeds invalidates its target (RFC 9111, section 4.4). */
static struct operation_meaning meaning_in_http(const char *ops, const char *method,
                                                uint64_t status)
{
    static const char *const changing_methods[] = {"POST", "PUT", "PATCH", "DELETE", "PURGE"};
    struct operation_meaning meaning = {.operation = TRACE_GET};

    if (!operations_find_in_map(ops, method, &meaning) && strcasecmp(method, "GET") != 0) {
        meaning = (struct operation_meaning){.operation = TRACE_DELETE, .is_skipped = true};
        for (size_t i = 0; i < COUNT_OF(changing_methods); i++)
            meaning.is_skipped &= strcasecmp(method, changing_methods[i]) != 0;
    }
    meaning.is_skipped |=
        meaning.operation == TRACE_GET ? !is_cacheable(status) : status < 200 || status >= 400;
    return meaning;
}

static int read_operation(const struct record_reader *reader, const char *word,
                          struct operation_meaning *meaning)
{
    uint64_t code = 0;
    char digits[24];

    /* A data frame writes the code 1 as "1.0". */
    if (*word >= '0' && *word <= '9' && strchr(word, '.') && number_read_whole(word, &code)) {
        snprintf(digits, sizeof digits, "%" PRIu64, code);
        word = digits;
    }
    if (operations_find_in_map(reader->times.settings->operations, word, meaning) ||
        operations_find_in_map(reader->operations, word, meaning) ||
        operations_find_usual(word, meaning))
        return 0;
    return blame(COLUMN_OP, word,
                 fail(-EINVAL,
                      "unknown operation (use get, set or delete); say what it means with --ops "
                      "get=%.40s, or likewise with set=, delete= or skip=",
                      word));
}

/* Leaves the target in `key`. Old servers logged no protocol, and spaces in the target. */
static void split_request_line(struct csv_field *key, char method[static 32])
{
    size_t length = strcspn(key->text, " ");

    snprintf(method, 32, "%.*s", (int)MIN(length, 31), key->text);
    length = MIN(length + 1, key->length);
    *key = (struct csv_field){key->text + length, key->length - length};

    const char *space = memrchr(key->text, ' ', key->length);
    if (space && strncasecmp(space, " HTTP/", strlen(" HTTP/")) == 0)
        key->length = (size_t)(space - key->text);
}

/* Counts the bytes that do not fit too. */
static void append(char *key, size_t *size, const char *text, size_t length)
{
    if (*size + length <= WEIR_MAX_KEY_SIZE)
        memcpy(key + *size, text, length);
    *size += length;
}

/* One site has one name, whatever its letter case and whether it was reached with TLS or not. */
static void append_host(char *key, size_t *size, const char *host)
{
    const char *port = strrchr(host, ':');
    bool has_usual_port = port && (strcmp(port, ":80") == 0 || strcmp(port, ":443") == 0);

    append(key, size, host, has_usual_port ? (size_t)(port - host) : strlen(host));
    for (size_t i = 0; *size <= WEIR_MAX_KEY_SIZE && i < *size; i++)
        key[i] = (char)tolower((unsigned char)key[i]);
}

/* Joins the host, the key, the query and the offset. The result's length may exceed the limit. */
static struct csv_field join_key(char *key, const struct record *record, struct csv_field name)
{
    const char *host = value_of(record, COLUMN_HOST);
    const char *query = value_of(record, COLUMN_QUERY);
    const char *offset = value_of(record, COLUMN_OFFSET);
    size_t size = 0;

    if (!host && !query && !offset && !name.text[name.length])
        return name;

    const char *scheme_end = host && *name.text != '/' ? strstr(name.text, "://") : NULL;
    if (scheme_end && scheme_end + 3 < name.text + name.length) {
        /* A whole URL names its own host. */
        name.length -= (size_t)(scheme_end + 3 - name.text);
        name.text = scheme_end + 3;
    } else if (host) {
        append_host(key, &size, host);
        append(key, &size, "/", *name.text != '/');
    }
    append(key, &size, name.text, name.length);
    if (query && !memchr(name.text, '?', name.length)) {
        append(key, &size, "?", *query != '?');
        append(key, &size, query, strlen(query));
    }
    if (offset) {
        append(key, &size, "@", 1);
        append(key, &size, offset, strlen(offset));
    }
    key[MIN(size, WEIR_MAX_KEY_SIZE)] = 0;
    return (struct csv_field){key, size};
}

static int read_values(struct record_reader *reader, const struct record *record, uint64_t status,
                       struct trace_row *row)
{
    int rc = read_size(reader, record, status, row);
    if (rc == 0)
        rc = read_count(record, COLUMN_TTL, UINT32_MAX, "whole seconds, from 0 (never expires)",
                        &row->request.ttl_seconds);
    if (rc == 0)
        rc =
            read_count(record, COLUMN_REPEATS, TRACE_MAX_REPEATS,
                       "a number of requests (or use --columns count=none), from 0", &row->repeats);
    return rc < 0 ? rc : row->repeats > 0;
}

int record_read(struct record_reader *reader, const struct record *record, struct trace_row *row)
{
    struct csv_field key = record->fields[COLUMN_KEY];
    const char *word = value_of(record, COLUMN_OP);
    const char *method = value_of(record, COLUMN_METHOD);
    struct operation_meaning meaning = {.operation = TRACE_GET};
    char own_method[32];
    uint64_t status = 0;

    *row = (struct trace_row){.repeats = 1};
    int rc = read_time(reader, record, row);
    if (rc < 0)
        return rc;

    if (record->key_is_request_line && key.length && *key.text != '/') {
        split_request_line(&key, own_method);
        method = own_method;
    }
    if (key.length)
        key = join_key(reader->key, record, key);

    bool is_sound = key.length && key.length <= WEIR_MAX_KEY_SIZE;
    if (record->fields[COLUMN_STATUS].length &&
        !number_read_whole(record->fields[COLUMN_STATUS].text, &status))
        status = 0;
    else if (method && !record->fields[COLUMN_STATUS].length)
        status = 200;

    /* Outside HTTP, a method is an operation by another name. */
    if (!word && method && strcasecmp(method, "set") == 0)
        word = method;
    if (word) {
        rc = read_operation(reader, word, &meaning);
    } else if (method || record->fields[COLUMN_STATUS].length) {
        meaning =
            meaning_in_http(reader->times.settings->operations, method ? method : "GET", status);
        meaning.is_skipped |= !is_sound;
    }
    reader->skipped_rows += meaning.is_skipped;
    if (rc < 0 || meaning.is_skipped)
        return rc;
    if (!key.length)
        return fail(-EINVAL, "the key is empty");
    if (!is_sound)
        return blame(COLUMN_KEY, record->fields[COLUMN_KEY].text,
                     fail(-EINVAL, "longer than %d bytes", WEIR_MAX_KEY_SIZE));

    row->request.key = key.text;
    row->request.key_size = key.length;
    row->request.operation = meaning.operation;
    row->keeps_ttl = meaning.keeps_ttl;
    return read_values(reader, record, status, row);
}
