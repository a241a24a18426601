/* The setting `compress`. Debian's curl decodes what the server sends. */
#include <malloc.h>
#include <zlib.h>

#include "edge/http/compress/encoder.h"
#include "edge/net/memory_quota.h"
#include "tests/support/http_scenario.h"
#include "tests/support/random.h"

#define HTML "Content-Type: text/html; charset=utf-8\r\n"
#define GZIP "Accept-Encoding: gzip\r\n"

enum { TEXT_BYTES = 3 * 1024 * 1024 };

static const char *const codings[] = {"gzip", "br", "zstd"};

/* Random digits and letters, which shrink by about a third. */
static char text[TEXT_BYTES];

static uint64_t compressions(void)
{
    await_idle();
    return metric("weir_http_compressions_total");
}

/* Has curl fetch and decode a page, which must be `size` bytes of the text from `start` on. Returns
 * the response's head. */
static const char *download(const char *flags, const char *coding, const char *path, size_t start,
                            size_t size)
{
    size_t got = 0;
    const struct run *run = scenario_run(
        CURL "%s --compressed -H Accept-Encoding:%s -H Host:%s -D - -o %s http://127.0.0.1:%u%s",
        flags, coding, scenario.host, folder_path(scenario_folder(), "body"), scenario.server->http,
        path);

    assert_ran(run, scenario_text("ncoding: %s\r\n", coding));
    const char *body = folder_read(scenario_folder(), "body", &got);
    assert_int_equal(got, size);
    assert_memory_equal(body, text + start, size);
    return run->out;
}

static void each_coding_is_made_once_from_one_origin_response(void **state)
{
    static const size_t sizes[] = {MIN_COMPRESSED_BYTES, 100000, TEXT_BYTES};
    uint64_t expected = 0;

    (void)state;
    scenario_begin_with("--compress yes --devices %s --device-size 128M",
                        folder_path(scenario_folder(), "cache"));
    for (unsigned i = 0; i < 2 * COUNT_OF(sizes); i++) {
        const char *path = scenario_text("/%u", i);
        size_t size = sizes[i / 2];
        struct page *page = origin_says(path, .fields = FRESH HTML, .data = text, .size = size,
                                        .is_chunked = i % 2);

        for (size_t c = 0; c < COUNT_OF(codings); c++) {
            const char *coding = codings[(i + c) % COUNT_OF(codings)];

            (void)download(i % 2 ? "--http2-prior-knowledge" : "", coding, path, 0, size);
            assert_contains(download("", coding, path, 0, size), "ETag: W/\"v1\"\r\n");
            assert_int_equal(compressions(), ++expected);
        }
        assert_int_equal(assert_hit(path, "")->size, size);
        assert_int_equal(page->requests, 1);
    }

    assert_in_range(assert_hit("/4", GZIP)->size, TEXT_BYTES / 2, TEXT_BYTES * 3 / 4);
}

static void concurrent_clients_share_one_compression(void **state)
{
    struct http_client *clients[16];

    (void)state;
    scenario_begin_with("--compress yes");
    struct page *page =
        origin_says("/a", .fields = FRESH HTML, .data = text, .size = MIB, .holds_at = MIB / 2);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = begin_request("GET /a", GZIP);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        assert_int_equal(read_reply_until(clients[i], 1)->status, 200);

    client_close(clients[0]);
    page->is_released = true;
    for (size_t i = 1; i < COUNT_OF(clients); i++) {
        assert_reply(read_reply(clients[i]), 200, "Content-Encoding: gzip");
        assert_int_equal(clients[i]->reply.size, clients[1]->reply.size);
    }
    (void)download("", "gzip", "/a", 0, MIB);
    assert_int_equal(compressions(), 1);
    assert_int_equal(page->requests, 1);
}

static void copy_follows_revalidation_purges_and_variants(void **state)
{
    (void)state;
    scenario_begin_with("--compress yes");
    struct page *page = origin_says("/a", .fields = STALE HTML "Surrogate-Key: t\r\n", .data = text,
                                    .size = 5000, .fields_of_304 = STALE "New: 1\r\n");
    (void)download("", "br", "/a", 0, 5000);
    await_idle();
    assert_contains(download("", "br", "/a", 0, 5000), "New: 1\r\n");
    assert_int_equal(page->not_modified, 1);
    assert_int_equal(compressions(), 1);

    origin_says("/a", .fields = FRESH HTML "Surrogate-Key: t\r\n", .data = text + 1, .size = 5000,
                .version = 2);
    (void)download("", "br", "/a", 1, 5000);

    /* Neither the ETag nor the length tells these versions apart. */
    for (unsigned i = 2; i < 5; i++) {
        origin_says("/a", .fields = FRESH HTML "Surrogate-Key: t\r\n", .data = text + i,
                    .size = 5000, .version = 2);
        await_idle();
        assert_reply(i == 4 ? ask("DELETE /a", "")
                            : ask_admin("PURGE /a", i == 2 ? "" : "Surrogate-Key: t\r\n"),
                     200, "");
        (void)download("", "br", "/a", i, 5000);
    }

    for (unsigned i = 0; i < 4; i++) {
        origin_says("/b", .fields = FRESH HTML "Vary: Theme\r\n", .data = text + i, .size = 5000);
        assert_contains(download(i % 2 ? "-H Theme:a" : "-H Theme:b", "br", "/b", i % 2, 5000),
                        "Vary: Theme, Accept-Encoding\r\n");
        await_idle();
    }
}

static void conditions_and_ranges_never_mix_two_codings(void **state)
{
    (void)state;
    scenario_begin_with("--compress yes");
    origin_says("/a", .data = text, .size = 5000,
                .fields = FRESH HTML "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT\r\n"
                                     "Content-Digest: sha-256=:AAAA:\r\n");
    const struct message *reply = assert_miss("/a", GZIP);
    assert_null(message_field(reply, "Accept-Ranges"));
    assert_null(message_field(reply, "Content-Digest"));
    assert_contains(assert_hit("/a", "")->head, "ETag: \"v1\"\r\n");
    assert_contains(assert_hit("/a", "")->head, "Vary: Accept-Encoding\r\n");

    reply = assert_reply(get("/a", GZIP "If-None-Match: W/\"v1\"\r\n"), 304, "ETag: W/\"v1\"");
    assert_contains(reply->head, "Vary: Accept-Encoding\r\n");
    assert_null(message_field(reply, "Content-Encoding"));

    reply = assert_reply(get("/a", GZIP "Range: bytes=10-19\r\n"), 206, "ETag: \"v1\"");
    assert_memory_equal(reply->text, text + 10, 10);
    assert_null(message_field(reply, "Content-Encoding"));
    assert_reply(get("/a", GZIP "Range: bytes=10-\r\nIf-Range: \"v1\"\r\n"), 206, "/5000");
    assert_reply(get("/a", GZIP "Range: bytes=10-\r\nIf-Range: W/\"v1\"\r\n"), 200, ": gzip");
    assert_reply(get("/a", GZIP "Range: bytes=10-\r\nIf-Range: Mon, 01 Jan 2001 00:00:00 GMT\r\n"),
                 200, ": gzip");

    const struct run *head = scenario_run(CURL "-I --compressed -H Host:%s http://127.0.0.1:%u/a",
                                          scenario.host, scenario.server->http);
    assert_null(strstr(assert_ran(head, "Content-Encoding")->out, "Content-Length: 5000"));

    /* The original is stored as slices, of which one is missing. */
    origin_says("/b", .fields = FRESH HTML, .data = text, .size = TEXT_BYTES);
    assert_reply(get("/b", GZIP "Range: bytes=0-1500000\r\n"), 206, "");
    await_idle();
    (void)download("", "zstd", "/b", 0, TEXT_BYTES);
}

static void only_plain_text_is_compressed(void **state)
{
    static const struct {
        const char *fields;
        uint64_t size;
        bool is_compressed;
    } cases[] = {
        {"Content-Type: Application/JSON\r\n", 256, true},
        {"Content-Type: image/svg+xml ; a=b\r\n", 256, true},
        {HTML, 255, false},
        {"", 256, false},
        {"Content-Type: image/png\r\n", 256, false},
        {"Content-Type: text/event-stream\r\n", 256, false},
        {HTML "Content-Encoding: deflate\r\n", 256, false},
        {HTML "Cache-Control: public, no-transform\r\n", 256, false},
    };

    (void)state;
    scenario_begin_with("--compress yes");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        origin_says("/a", .fields = cases[i].fields, .data = text, .size = cases[i].size);
        const struct message *reply = assert_reply(get(scenario_text("/a?%zu", i), GZIP), 200, "");

        assert_int_equal(strstr(reply->head, ": gzip") != NULL, cases[i].is_compressed);
        assert_int_equal(message_field(reply, "Vary") != NULL, cases[i].is_compressed);
    }
}

static void accept_encoding_chooses_the_coding(void **state)
{
    static const char *const cases[][2] = {
        {"gzip, deflate, br, zstd", "br"},
        {"GZIP", "gzip"},
        {"br;q=0, gzip ; Q=0.001", "gzip"},
        {"br;q=0.9, zstd;q=1.0", "zstd"},
        {"*, br;q=0", "zstd"},
        {"identity, gzip;q=0.5", "identity"},
        {"*;q=0", "identity"},
        {"gzip;q=x, br;q=0.0001, zstd;", "identity"},
        {"deflate, gzipx", "identity"},
        {"", "identity"},
        {"gzip\r\nCache-Control: no-transform", "identity"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *fields = scenario_text("Accept-Encoding: %s\r\n", cases[i][0]);

        assert_string_equal(coding_name(coding_choose(view_of(fields))), cases[i][1]);
    }
}

static void private_response_is_compressed_as_it_arrives_and_never_kept(void **state)
{
    char decoded[2000];
    z_stream stream = {.next_out = (Bytef *)decoded, .avail_out = sizeof decoded};

    (void)state;
    scenario_begin_with("--compress yes");
    struct page *page = origin_says("/a", .fields = PRIVATE HTML, .data = text, .size = 5000,
                                    .is_chunked = true, .holds_at = 1000);
    struct http_client *client = begin_request("GET /a", GZIP);
    const struct message *reply = read_reply_until(client, 1);

    assert_int_equal(inflateInit2(&stream, MAX_WBITS + 16), Z_OK);
    for (; stream.total_out < 1000; reply = read_reply_until(client, stream.total_in + 1)) {
        stream.next_in = (Bytef *)reply->text + stream.total_in;
        stream.avail_in = (uInt)(reply->size - stream.total_in);
        assert_int_equal(inflate(&stream, Z_SYNC_FLUSH), Z_OK);
        page->is_released = stream.total_out == 1000;
    }
    assert_memory_equal(decoded, text, 1000);
    assert_int_equal(inflateEnd(&stream), Z_OK);
    assert_reply(read_reply(client), 200, "");

    origin_says("/a", .fields = PRIVATE HTML, .data = text + 1, .size = 5000);
    (void)download("", "gzip", "/a", 1, 5000);
    (void)download("-d a", "zstd", "/a", 1, 5000);
}

static void body_that_is_cut_off_is_neither_finished_nor_kept(void **state)
{
    (void)state;
    scenario_begin_with("--compress yes");
    struct page *page = origin_says("/a", .fields = FRESH HTML, .data = text, .size = MIB,
                                    .holds_at = MIB / 2, .cuts_at = MIB / 2);
    struct http_client *client = begin_request("GET /a", GZIP);
    assert_int_equal(read_reply_until(client, 1)->status, 200);
    page->is_released = true;
    assert_false(read_reply(client)->is_whole);

    origin_says("/a", .fields = FRESH HTML, .data = text, .size = MIB);
    (void)download("", "gzip", "/a", 0, MIB);
}

static void without_memory_for_an_encoder_the_original_is_sent(void **state)
{
    (void)state;
    scenario_begin_with("--compress yes --buffer-memory 8M --drain-timeout 0");
    origin_says("/held", .fields = FRESH HTML, .data = text, .size = 5000, .holds_at = 1000);
    origin_says("/a", .fields = FRESH HTML, .data = text, .size = 5000);
    struct http_client *holder = begin_request("GET /held", "Accept-Encoding: zstd\r\n");
    assert_contains(read_reply_until(holder, 0)->head, "Content-Encoding: zstd");

    const struct message *reply = assert_reply(get("/a", GZIP), 200, "ETag: \"v1\"");
    assert_int_equal(reply->size, 5000);
    assert_memory_equal(reply->text, text, 5000);

    /* It also stops cleanly in the middle of a compression. */
    server_stop(scenario.server);
}

static size_t heap_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();

    return heap.uordblks + heap.hblkhd;
}

static void encoder_takes_no_more_memory_than_it_reserves(void **state)
{
    (void)state;
    for (enum coding coding = CODING_GZIP; coding < CODING_COUNT; coding++) {
        size_t heap_before = heap_bytes();
        uint64_t quota_before = memory_quota_used();
        struct encoder *encoder = encoder_new(coding, UNKNOWN_LENGTH);
        uint64_t reserved = memory_quota_used() - quota_before;

        for (size_t at = 0; at < TEXT_BYTES; at += ENCODER_STEP_BYTES) {
            struct buffer out = {0};

            assert_true(encoder_run(encoder, (struct string_view){text + at, ENCODER_STEP_BYTES},
                                    ENCODE_MORE, &out));
            buffer_free(&out);
            assert_in_range(heap_bytes(), 0, heap_before + reserved + 256 * KIB);
        }
        encoder_free(encoder);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(encoder_takes_no_more_memory_than_it_reserves),
        scenario_test(accept_encoding_chooses_the_coding),
        scenario_test(each_coding_is_made_once_from_one_origin_response),
        scenario_test(concurrent_clients_share_one_compression),
        scenario_test(copy_follows_revalidation_purges_and_variants),
        scenario_test(conditions_and_ranges_never_mix_two_codings),
        scenario_test(only_plain_text_is_compressed),
        scenario_test(private_response_is_compressed_as_it_arrives_and_never_kept),
        scenario_test(body_that_is_cut_off_is_neither_finished_nor_kept),
        scenario_test(without_memory_for_an_encoder_the_original_is_sent),
    };
    struct random random = {1};

    for (size_t at = 0; at < TEXT_BYTES; at++)
        text[at] = "0123456789abcdefghijklmnopqrstuv"[random_below(&random, 32)];
    return scenarios_run(tests);
}
