#include "edge/http/protocol/log_line.h"

#include "base/bytes.h"

/* A request that was refused may have a method or target of any length. */
enum { MAX_METHOD_BYTES = 32 };

static struct string_view at_most(struct string_view text, size_t size)
{
    return (struct string_view){text.at, MIN(text.size, size)};
}

static const char *protocol_of(const struct request *request)
{
    return request->version == 20 ? "HTTP/2.0" : request->version == 11 ? "HTTP/1.1" : "HTTP/1.0";
}

/* Writes quotes, backslashes and all but printable ASCII as `escape` and two hexadecimal digits. */
static void append_escaped(struct buffer *line, struct string_view text, const char *escape)
{
    size_t start = 0;

    for (size_t at = 0; at < text.size; at++) {
        unsigned char letter = (unsigned char)text.at[at];

        if (letter < ' ' || letter > '~' || letter == '"' || letter == '\\') {
            buffer_append(line, text.at + start, at - start);
            buffer_printf(line, "%s%02X", escape, letter);
            start = at + 1;
        }
    }
    text = view_after(text, start);
    buffer_append(line, text.at, text.size);
}

/* ---- The combined format, as nginx and Apache write it ---- */

static void append_field(struct buffer *line, struct string_view text)
{
    append_escaped(line, text.size ? text : VIEW("-"), "\\x");
}

static void append_combined(struct buffer *line, const struct log_record *record, const char *stamp)
{
    const struct request *request = record->request;

    buffer_append_text(line, address_format_host(record->client).text);
    buffer_append_text(line, stamp);
    append_field(line, at_most(request->method, MAX_METHOD_BYTES));
    if (request->version) {
        buffer_append_text(line, " ");
        append_field(line, at_most(request->target, MAX_TARGET_BYTES));
        buffer_append_text(line, " ");
        buffer_append_text(line, protocol_of(request));
    }
    buffer_append_text(line, "\" ");
    buffer_append_number(line, record->status);
    buffer_append_text(line, " ");
    buffer_append_number(line, record->body_bytes);
    buffer_append_text(line, " \"");
    append_field(line, fields_find(request->fields, VIEW("Referer")));
    buffer_append_text(line, "\" \"");
    append_field(line, fields_find(request->fields, VIEW("User-Agent")));
    buffer_append_text(line, "\"\n");
}

/* ---- JSON ---- */

#define KEY(name) ",\"" name "\":"

static void append_view(struct buffer *line, const char *key, struct string_view text)
{
    buffer_append_text(line, key);
    if (!text.size) {
        buffer_append_text(line, "null");
        return;
    }
    buffer_append_text(line, "\"");
    append_escaped(line, text, "\\u00");
    buffer_append_text(line, "\"");
}

static void append_string(struct buffer *line, const char *key, const char *text)
{
    append_view(line, key, view_of(text ? text : ""));
}

/* Appends a point, and the part of `number` below `unit`, which is a power of ten. */
static void append_fraction(struct buffer *line, uint64_t number, uint64_t unit)
{
    char digits[NUMBER_DIGITS];
    char *end = write_number(digits, unit + number % unit);

    digits[0] = '.';
    buffer_append(line, digits, (size_t)(end - digits));
}

static void append_seconds(struct buffer *line, uint64_t microseconds)
{
    buffer_append_number(line, microseconds / 1000000);
    append_fraction(line, microseconds, 1000000);
}

static void append_json(struct buffer *line, const struct log_record *record, const char *stamp,
                        int64_t wall_ms)
{
    const struct request *request = record->request;

    buffer_append_text(line, stamp);
    append_fraction(line, (uint64_t)wall_ms, 1000);
    buffer_append_text(line, "Z\"");
    append_string(line, KEY("client"), address_format_host(record->client).text);
    append_string(line, KEY("scheme"), request->is_secure ? "https" : "http");
    append_view(line, KEY("host"), at_most(request->authority, MAX_AUTHORITY_BYTES));
    append_view(line, KEY("method"), at_most(request->method, MAX_METHOD_BYTES));
    append_view(line, KEY("target"), at_most(request->target, MAX_TARGET_BYTES));
    append_string(line, KEY("protocol"), request->version ? protocol_of(request) : NULL);
    buffer_append_text(line, KEY("status"));
    buffer_append_number(line, record->status);
    buffer_append_text(line, KEY("bytes"));
    buffer_append_number(line, record->body_bytes);
    append_string(line, KEY("cache"), record->cache_result);
    append_string(line, KEY("site"), record->site);
    append_string(line, KEY("origin"), record->origin);
    buffer_append_text(line, KEY("duration_seconds"));
    append_seconds(line, record->duration_us);
    buffer_append_text(line, KEY("origin_seconds"));
    if (record->origin)
        append_seconds(line, record->origin_us);
    else
        buffer_append_text(line, "null");
    append_view(line, KEY("referer"), fields_find(request->fields, VIEW("Referer")));
    append_view(line, KEY("user_agent"), fields_find(request->fields, VIEW("User-Agent")));
    buffer_append_text(line, "}\n");
}

static void format_stamp(struct log_formatter *formatter, time_t seconds)
{
    struct tm parts;

    formatter->stamp_seconds = seconds;
    if (formatter->format == LOG_JSON && gmtime_r(&seconds, &parts))
        (void)strftime(formatter->stamp, sizeof formatter->stamp, "{\"time\":\"%Y-%m-%dT%H:%M:%S",
                       &parts);
    else if (localtime_r(&seconds, &parts))
        (void)strftime(formatter->stamp, sizeof formatter->stamp, " - - [%d/%b/%Y:%H:%M:%S %z] \"",
                       &parts);
}

void log_line_append(struct log_formatter *formatter, const struct log_record *record,
                     int64_t wall_ms, struct buffer *line)
{
    if (wall_ms / 1000 != formatter->stamp_seconds)
        format_stamp(formatter, wall_ms / 1000);

    if (formatter->format == LOG_JSON)
        append_json(line, record, formatter->stamp, wall_ms);
    else
        append_combined(line, record, formatter->stamp);
}
