/* Whatever an origin sends, its response must not depend on how the bytes were cut into packets. No
 * accepted field may carry a line end to a client, and no body may outgrow its Content-Length. */
#include "base/bytes.h"
#include "edge/http/protocol/h1_response.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"

struct reading {
    struct h1_response response;
    uint64_t body_bytes;
    struct buffer transcript;
};

static void note_head(struct reading *reading)
{
    const struct h1_response *response = &reading->response;
    struct string_view fields = view_of_buffer(&response->fields);
    unsigned count = 0;

    require(response->status >= 100 && response->status <= 999);
    require(response->status != 101 || response->is_to_websocket);
    require(!response->keeps_alive || !response->ends_at_close);
    buffer_append_number(&reading->transcript, response->status);
    buffer_append(&reading->transcript, fields.at, fields.size);

    for (struct field field; fields_next(&fields, &field); count++)
        require(field_is_token(field.name) && field_is_value(field.value));
    require(count == response->field_count && count <= MAX_RESPONSE_FIELDS);
}

/* Works on an exact copy, so that a sanitizer sees a read of what has not come yet. */
static size_t step(struct reading *reading, const uint8_t *data, size_t size)
{
    char *copy = malloc(MAX(size, 1));

    require(copy);
    struct h1_response_step step =
        h1_response_parse(&reading->response, (struct string_view){memcpy(copy, data, size), size});
    if (step.event == RESPONSE_INTERIM || step.event == RESPONSE_HEAD)
        note_head(reading);
    buffer_append(&reading->transcript, step.content.at, step.content.size);
    reading->body_bytes += step.content.size;

    require(step.consumed <= size && reading->body_bytes <= reading->response.length);
    free(copy);
    return step.consumed;
}

static struct reading read_in_packets(const uint8_t *data, size_t size, size_t packet)
{
    struct reading reading = {
        .response = {.is_to_head = size % 4 == 0, .is_to_websocket = size % 3}};

    for (size_t start = 0, end = 0;
         end < size && !reading.response.fault && !h1_response_is_whole(&reading.response);) {
        end = MIN(size, end + packet);
        for (size_t consumed; (consumed = step(&reading, data + start, end - start));)
            start += consumed;
    }
    buffer_free(&reading.response.fields);
    return reading;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reading whole = read_in_packets(data, size, size);
    struct reading cut = read_in_packets(data, size, 1 + size % 5 + size / 1024);

    require(!whole.response.fault == !cut.response.fault);
    require(h1_response_is_whole(&whole.response) == h1_response_is_whole(&cut.response));
    require(view_equals(view_of_buffer(&whole.transcript), view_of_buffer(&cut.transcript)));
    buffer_free(&whole.transcript);
    buffer_free(&cut.transcript);
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    static const char *const texts[] = {
        "HTTP/1.1 200 OK\r\nContent-Length: 3\r\nETag: \"a\"\r\n\r\nabcHTTP/1.1 200 OK\r\n",
        ("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"
         "HTTP/1.1 200\nTransfer-Encoding: chunked\n\n1  \na\r\n00A;b=\"c\"\r\n0123456789\r\n0\r\n"
         "Sum: 1\r\n\r\n"),
        "HTTP/1.0 404 Not Found\r\nConnection: keep-alive\r\nA:\t\xff \r\n\r\nuntil the close",
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\n\r\n\x81\x02hi",
        "HTTP/1.1 304 Not Modified\r\nContent-Length: 70\r\nConnection: close\r\n\r\n",
    };

    for (size_t i = 0; i < COUNT_OF(texts); i++)
        add(texts[i], strlen(texts[i]));
}
