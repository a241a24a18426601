#include "edge/http/protocol/h1_parser.h"

#include <ctype.h>

#include "base/bytes.h"

enum { MAX_CHUNK_LINE_BYTES = 1024, MAX_SIZE_DIGITS = 15, REQUEST_LINE_EXTRA_BYTES = 64 };

static size_t refuse(struct refusal *refusal, unsigned status, const char *cause)
{
    *refusal = (struct refusal){status, cause};
    return 0;
}

/* Returns the size of the line at the start of `input` with its CRLF, or 0. */
static size_t find_line(struct string_view input, size_t from, struct refusal *refusal)
{
    const char *end = from < input.size ? memchr(input.at + from, '\n', input.size - from) : NULL;

    if (end && (end == input.at || end[-1] != '\r'))
        return refuse(refusal, 400, "a line ends without CR");
    return end ? (size_t)(end - input.at) + 1 : 0;
}

static size_t find_head_end(struct string_view input, size_t *scanned, struct refusal *refusal)
{
    struct string_view allowed = {input.at, MIN(input.size, MAX_HEAD_BYTES)};

    for (size_t end; (end = find_line(allowed, *scanned, refusal)); *scanned = end) {
        if (end >= 4 && input.at[end - 3] == '\n')
            return end;
    }
    if (refusal->status)
        return 0;

    size_t line_limit = MAX_TARGET_BYTES + REQUEST_LINE_EXTRA_BYTES;
    *scanned = allowed.size;
    if (input.size > line_limit && !memchr(input.at, '\n', line_limit))
        return refuse(refusal, 414, "the target is longer than 8 KiB");
    if (input.size >= MAX_HEAD_BYTES)
        return refuse(refusal, 431, "the head is longer than 32 KiB");
    return 0;
}

static struct string_view take_line(struct string_view *lines)
{
    struct string_view line = view_split(lines, '\n');

    return (struct string_view){line.at, line.size - 1};
}

static struct refusal parse_request_line(struct string_view line, struct request *request)
{
    request->method = view_split(&line, ' ');
    request->target = view_split(&line, ' ');

    if (line.size != 8 || memcmp(line.at, "HTTP/", 5) != 0 || !isdigit((unsigned char)line.at[5]) ||
        line.at[6] != '.' || !isdigit((unsigned char)line.at[7]))
        return (struct refusal){400, "the request line is malformed"};
    if (line.at[5] != '1')
        return (struct refusal){505, "the version is not HTTP/1"};

    request->version = line.at[7] == '0' ? 10 : 11;
    return (struct refusal){0};
}

static struct refusal parse_fields(struct string_view lines, struct request *request)
{
    struct refusal refusal = {0};

    request->fields = lines;
    while (lines.size && !refusal.status) {
        struct field field;

        if (!field_parse(take_line(&lines), &field))
            return (struct refusal){400, "a field is malformed"};
        if (view_is(field.name, "Host"))
            request->authority = field.value;
        refusal = request_note_field(request, field);
    }
    return refusal;
}

static struct refusal check_framing(struct request *request)
{
    if (request->version == 11 && !(request->traits & HAS_HOST))
        return (struct refusal){400, "Host is missing"};
    if (!(request->traits & HAS_TRANSFER_ENCODING))
        return (struct refusal){0};
    if (request->version == 10 || (request->traits & HAS_CONTENT_LENGTH))
        return (struct refusal){400, "Transfer-Encoding with Content-Length, or in HTTP/1.0"};

    request->body_bytes = UNKNOWN_LENGTH;
    return (struct refusal){0};
}

size_t h1_parse_head(struct string_view input, size_t *scanned, struct request *request,
                     struct refusal *refusal)
{
    *refusal = (struct refusal){0};
    *request = (struct request){0};

    /* Another protocol, such as TLS, may never send a line end. */
    if (input.size && input.at[0] != '\r' && !field_is_token((struct string_view){input.at, 1}))
        return refuse(refusal, 400, "the request is not HTTP");

    size_t size = find_head_end(input, scanned, refusal);
    if (!size)
        return 0;

    /* RFC 9112 asks that one empty line before a request be ignored. */
    struct string_view lines = {input.at, size - 2};
    *scanned = 0;
    if (size > 4)
        (void)view_skip(&lines, VIEW("\r\n"));

    *refusal = parse_request_line(take_line(&lines), request);
    if (!refusal->status)
        *refusal = parse_fields(lines, request);
    if (!refusal->status)
        *refusal = check_framing(request);
    if (!refusal->status)
        *refusal = request_check(request);
    return refusal->status ? 0 : size;
}

/* ---- Bodies ---- */

struct h1_body h1_body_of(const struct request *request)
{
    if (request->body_bytes == UNKNOWN_LENGTH)
        return (struct h1_body){.state = BODY_SIZE};
    return (struct h1_body){.state = request->body_bytes ? BODY_PLAIN : BODY_DONE,
                            .remaining = request->body_bytes};
}

static bool parse_chunk_size(struct string_view line, uint64_t *size)
{
    size_t digits = 0;

    for (*size = 0; digits < line.size && isxdigit((unsigned char)line.at[digits]); digits++) {
        unsigned letter = (unsigned char)line.at[digits];
        *size = *size * 16 + (letter <= '9' ? letter - '0' : (letter | 0x20) - 'a' + 10);
    }

    struct string_view extension = view_trim(view_after(line, digits));
    return digits && digits <= MAX_SIZE_DIGITS && field_is_value(extension) &&
           (digits == line.size || (extension.size && extension.at[0] == ';'));
}

static bool take_framing_line(struct h1_body *body, struct string_view line)
{
    struct field ignored;

    if (body->state == BODY_CHUNK_END) {
        body->state = BODY_SIZE;
        return !line.size;
    }
    if (body->state == BODY_SIZE) {
        bool is_valid = parse_chunk_size(line, &body->remaining);
        body->state = body->remaining ? BODY_CHUNK : BODY_TRAILER;
        return is_valid;
    }

    body->trailer_bytes += line.size;
    body->state = line.size ? BODY_TRAILER : BODY_DONE;
    return !line.size || (field_parse(line, &ignored) && body->trailer_bytes <= MAX_HEAD_BYTES);
}

size_t h1_parse_body(struct h1_body *body, struct string_view input, struct string_view *data,
                     struct refusal *refusal)
{
    *refusal = (struct refusal){0};
    *data = (struct string_view){input.at, 0};
    if (body->state == BODY_DONE)
        return 0;

    if (body->state == BODY_PLAIN || body->state == BODY_CHUNK) {
        data->size = MIN(input.size, body->remaining);
        body->remaining -= data->size;
        if (!body->remaining)
            body->state = body->state == BODY_PLAIN ? BODY_DONE : BODY_CHUNK_END;
        return data->size;
    }

    input.size = MIN(input.size, MAX_CHUNK_LINE_BYTES);
    size_t size = find_line(input, 0, refusal);
    if (size ? !take_framing_line(body, (struct string_view){input.at, size - 2})
             : input.size == MAX_CHUNK_LINE_BYTES)
        return refuse(refusal, 400, "the chunked body is malformed");
    return size;
}
