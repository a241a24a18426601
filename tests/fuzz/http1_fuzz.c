/* Whatever a client sends, its requests must not depend on how the bytes were cut into packets, and
 * none that is accepted may carry a line end to an origin. */
#include "base/bytes.h"
#include "edge/http/protocol/h1_parser.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"

struct reading {
    struct h1_body body;
    size_t scanned;
    struct refusal refusal;
    struct buffer transcript;
};

static bool is_one_word(struct string_view text)
{
    for (size_t at = 0; at < text.size; at++) {
        if ((unsigned char)text.at[at] <= ' ')
            return false;
    }
    return true;
}

static void note_request(struct reading *reading, const struct request *given)
{
    char *storage = malloc(request_size(given));
    struct request request;
    unsigned count = 0;

    require(storage);
    request_copy(&request, given, storage);
    require(field_is_token(request.method) && is_one_word(request.target) &&
            is_one_word(request.authority) && request.authority.size <= MAX_AUTHORITY_BYTES);

    struct string_view fields = request.fields;
    for (struct field field; fields_next(&fields, &field); count++)
        require(field_is_token(field.name) && field_is_value(field.value));
    require(count == request.field_count);
    require(fields_count(request.fields, VIEW("Content-Length")) +
                fields_count(request.fields, VIEW("Transfer-Encoding")) <=
            1);

    buffer_append(&reading->transcript, storage, request_size(given));
    buffer_append_number(&reading->transcript, request.body_bytes);
    free(storage);
}

/* Works on an exact copy, so that a sanitizer sees a read of what has not come yet. */
static size_t step(struct reading *reading, const uint8_t *data, size_t size)
{
    char *copy = malloc(MAX(size, 1));
    struct request request;
    struct string_view content;
    size_t consumed = 0;

    require(copy);
    struct string_view input = {memcpy(copy, data, size), size};
    if (reading->body.state != BODY_DONE) {
        consumed = h1_parse_body(&reading->body, input, &content, &reading->refusal);
        buffer_append(&reading->transcript, content.at, content.size);
    } else if ((consumed = h1_parse_head(input, &reading->scanned, &request, &reading->refusal))) {
        note_request(reading, &request);
        reading->body = h1_body_of(&request);
    }

    require(consumed <= size);
    free(copy);
    return consumed;
}

static struct reading read_in_packets(const uint8_t *data, size_t size, size_t packet)
{
    struct reading reading = {0};

    for (size_t start = 0, end = 0; end < size && !reading.refusal.status;) {
        end = MIN(size, end + packet);
        for (size_t consumed; (consumed = step(&reading, data + start, end - start));)
            start += consumed;
    }
    return reading;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reading whole = read_in_packets(data, size, size);
    struct reading cut = read_in_packets(data, size, 1 + size % 5 + size / 1024);

    require(!whole.refusal.status == !cut.refusal.status);
    require(view_equals(view_of_buffer(&whole.transcript), view_of_buffer(&cut.transcript)));
    buffer_free(&whole.transcript);
    buffer_free(&cut.transcript);
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    static const char *const texts[] = {
        "GET /a?b HTTP/1.1\r\nHost: A.test:80\r\nRange: bytes=0-\r\n\r\n\r\nHEAD / "
        "HTTP/1.0\r\n\r\n",
        "PUT http://[::1]:8/a HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\nabcGET / "
        "HTTP/1.0\r\n",
        "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nExpect: 100-continue\r\n\r\n"
        "1\r\na\r\n00A ;b=\"c\"\r\n0123456789\r\n0\r\nSum: 1\r\n\r\nPURGE * HTTP/1.0\r\n\r\n",
        "OPTIONS * HTTP/1.1\r\nHost:\r\nConnection: close, TE\r\nA:\t\xff \r\n\r\n",
    };

    for (size_t i = 0; i < COUNT_OF(texts); i++)
        add(texts[i], strlen(texts[i]));
}
