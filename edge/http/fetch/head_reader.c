#include "edge/http/fetch/head_reader.h"

static const char *take_status_line(struct head_reader *reader, struct string_view line)
{
    struct string_view version = view_split(&line, ' ');
    struct string_view code = view_split(&line, ' ');
    uint64_t status = 0;

    if (!view_skip(&version, VIEW("HTTP/1.")) || code.size != 3 || !view_to_number(code, &status) ||
        status < 100 || status == 101)
        return "its status line is malformed";
    reader->status = (unsigned)status;
    reader->is_http_10 = view_is(version, "0");
    return NULL;
}

static const char *check_framing(struct head_reader *reader)
{
    struct string_view fields = view_of_buffer(&reader->fields);
    size_t lengths = fields_count(fields, VIEW("Content-Length"));
    size_t codings = fields_count(fields, VIEW("Transfer-Encoding"));

    reader->length = UNKNOWN_LENGTH;
    reader->is_chunked = codings;
    if (reader->fields.has_failed)
        return "out of memory";
    if (lengths + codings > 1 ||
        (codings && !view_is(fields_find(fields, VIEW("Transfer-Encoding")), "chunked")) ||
        (lengths &&
         (!view_to_number(fields_find(fields, VIEW("Content-Length")), &reader->length) ||
          reader->length == INT64_MAX)))
        return "its framing is ambiguous";

    reader->is_whole = true;
    return NULL;
}

const char *head_reader_take(struct head_reader *reader, struct string_view line)
{
    struct field field;

    reader->bytes += line.size;
    if (reader->bytes > MAX_HEAD_BYTES || reader->field_count > MAX_RESPONSE_FIELDS)
        return "its head is longer than 32 KiB or 256 fields";

    line.size -= line.size && line.at[line.size - 1] == '\n';
    line.size -= line.size && line.at[line.size - 1] == '\r';
    if (!reader->status)
        return take_status_line(reader, line);
    if (reader->status < 200) {
        reader->status = line.size ? reader->status : 0;
        return NULL;
    }
    if (!line.size)
        return check_framing(reader);

    if (!field_parse(line, &field))
        return "one of its fields is malformed";
    fields_add(&reader->fields, field.name, field.value);
    reader->field_count++;
    return NULL;
}
