#include "edge/http/protocol/h1_response.h"

#include "base/bytes.h"
#include "edge/http/protocol/status.h"

enum { MAX_FRAMING_LINE_BYTES = 1022 };

/* ---- The head. These return NULL, or what is wrong. ---- */

static const char *parse_status_line(struct h1_response *response, struct string_view line)
{
    struct string_view version = view_split(&line, ' ');
    struct string_view code = view_split(&line, ' ');
    uint64_t status = 0;

    if (!view_skip(&version, VIEW("HTTP/1.")) || code.size != 3 || !view_to_number(code, &status) ||
        status < 100)
        return "its status line is malformed";

    response->status = (unsigned)status;
    response->is_http_10 = view_is(version, "0");
    response->is_within_head = true;
    response->fields.size = 0;
    response->field_count = 0;
    return NULL;
}

static const char *parse_field(struct h1_response *response, struct string_view line)
{
    struct field field;

    if (!field_parse(line, &field))
        return "one of its fields is malformed";

    fields_add(&response->fields, field.name, field.value);
    response->field_count++;
    return response->fields.has_failed ? "out of memory" : NULL;
}

static const char *begin_websocket(struct h1_response *response)
{
    if (!response->is_to_websocket ||
        !view_is(fields_find(view_of_buffer(&response->fields), VIEW("Upgrade")), "websocket"))
        return "it switches to a protocol that was not asked for";

    response->length = UNKNOWN_LENGTH;
    response->ends_at_close = true;
    response->body = (struct h1_body){.state = BODY_PLAIN, .remaining = UNKNOWN_LENGTH};
    return NULL;
}

static const char *begin_body(struct h1_response *response)
{
    struct string_view fields = view_of_buffer(&response->fields);
    size_t lengths = fields_count(fields, VIEW("Content-Length"));
    size_t codings = fields_count(fields, VIEW("Transfer-Encoding"));
    bool has_body = status_has_body(response->status) && !response->is_to_head;

    response->length = UNKNOWN_LENGTH;
    if (lengths + codings > 1 ||
        (codings && !view_is(fields_find(fields, VIEW("Transfer-Encoding")), "chunked")) ||
        (lengths &&
         (!view_to_number(fields_find(fields, VIEW("Content-Length")), &response->length) ||
          response->length == INT64_MAX)))
        return "its framing is ambiguous";

    response->has_framing = lengths || codings;
    response->ends_at_close = has_body && !response->has_framing;
    if (has_body && response->length)
        response->body = (struct h1_body){.state = codings ? BODY_SIZE : BODY_PLAIN,
                                          .remaining = response->length};

    /* A faulty origin sends the body that it describes even where there must be none. If that came
     * late, nothing could tell it from the next response, so the connection is not used again. */
    bool may_send_stray_body =
        !has_body && response->length && (response->has_framing || response->is_to_head);
    response->keeps_alive =
        !response->ends_at_close && !may_send_stray_body &&
        !fields_list_has(fields, VIEW("Connection"), VIEW("close")) &&
        (!response->is_http_10 ||
         (!codings && fields_list_has(fields, VIEW("Connection"), VIEW("keep-alive"))));
    return NULL;
}

static struct h1_response_step parse_head_line(struct h1_response *response,
                                               struct string_view input)
{
    const char *end = memchr(input.at, '\n', input.size);
    struct string_view line = {input.at, end ? (size_t)(end - input.at) : input.size};
    struct h1_response_step step = {.consumed = end ? line.size + 1 : 0};

    if (response->head_bytes + line.size >= MAX_HEAD_BYTES ||
        response->field_count > MAX_RESPONSE_FIELDS)
        response->fault = "its head is longer than 32 KiB or 256 fields";
    if (response->fault || !end)
        return step;

    response->head_bytes += step.consumed;
    line.size -= line.size && line.at[line.size - 1] == '\r';
    if (!response->is_within_head) {
        response->fault = parse_status_line(response, line);
    } else if (line.size) {
        response->fault = parse_field(response, line);
    } else if (response->status < 200 && response->status != 101) {
        response->is_within_head = false;
        step.event = RESPONSE_INTERIM;
    } else {
        response->fault =
            response->status == 101 ? begin_websocket(response) : begin_body(response);
        response->has_head = !response->fault;
        step.event = RESPONSE_HEAD;
    }
    return step;
}

/* ---- The body ---- */

/* Some origins pad a chunk's size with spaces or end it with a bare LF, which the parser for
 * requests refuses. The body is framed anew for the client, so no one else sees that. */
static size_t parse_framing_line(struct h1_response *response, struct string_view input)
{
    const char *end = memchr(input.at, '\n', MIN(input.size, MAX_HEAD_BYTES));
    char line[MAX_FRAMING_LINE_BYTES + 2];
    struct refusal refusal = {0};
    struct string_view nothing;

    if (!end) {
        response->fault = input.size < MAX_HEAD_BYTES ? NULL : "its chunked body is malformed";
        return 0;
    }

    size_t consumed = (size_t)(end - input.at) + 1;
    size_t size = MIN(consumed - 1, MAX_FRAMING_LINE_BYTES);
    while (size && (input.at[size - 1] == '\r' || input.at[size - 1] == ' '))
        size--;
    memcpy(line, input.at, size);
    line[size] = '\r';
    line[size + 1] = '\n';
    if (!h1_parse_body(&response->body, (struct string_view){line, size + 2}, &nothing, &refusal))
        response->fault = "its chunked body is malformed";
    return consumed;
}

struct h1_response_step h1_response_parse(struct h1_response *response, struct string_view input)
{
    struct h1_response_step step = {0};
    struct refusal refusal = {0};

    if (!input.size || response->fault || h1_response_is_whole(response))
        return step;

    if (!response->has_head) {
        step = parse_head_line(response, input);
    } else if (response->body.state == BODY_PLAIN || response->body.state == BODY_CHUNK) {
        step.consumed = h1_parse_body(&response->body, input, &step.content, &refusal);
        step.event = RESPONSE_CONTENT;
    } else {
        step.consumed = parse_framing_line(response, input);
    }
    return response->fault ? (struct h1_response_step){0} : step;
}
