/* HTTP/1, HTTP/2 and TLS towards clients, their limits and their timeouts, on both pollers. */
#include <poll.h>
#include <signal.h>

#include "tests/support/scene.h"

enum { H2_DATA, H2_HEADERS, H2_RESET = 3, H2_SETTINGS, H2_GOAWAY = 7 };
enum { H2_END_STREAM = 1, H2_END_HEADERS = 4 };

static const char *const smuggled = "GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n";

/* Each scene gets URLs of its own from clients that choose the Host themselves. */
static const char *url(const char *path)
{
    return scene_text("http://127.0.0.1:%u%s?%s", scene.server->http, path, scene.host);
}

static const char *write_generated(size_t size)
{
    const char *path = folder_path(scene_folder(), "generated");
    FILE *file = fopen(path, "we");

    assert_non_null(file);
    for (size_t at = 0; at < size; at += WIRE_BYTES)
        assert_int_equal(fwrite(generated_at(1, at), MIN(size - at, WIRE_BYTES), 1, file), 1);
    assert_int_equal(fclose(file), 0);
    return path;
}

/* ---- HTTP/1 ---- */

static void pipelined_requests_are_answered_in_order(void **state)
{
    static const uint64_t sizes[] = {400000, 0, 10, 70000};

    (void)state;
    scene_begin();
    for (unsigned i = 0; i < COUNT_OF(sizes); i++)
        origin_says(scene_text("/%u", i), .fields = i ? FRESH : PRIVATE, .size = sizes[i],
                    .version = i + 1, .is_chunked = i % 2);

    struct visitor *visitor = visit(scene.server->http);
    for (unsigned i = 0; i < 40; i++)
        send_request(visitor, scene_text("GET /%u", i % 4), "");
    send_request(visitor, "POST /0", "Content-Length: 3\r\n");
    say(visitor, "abcGET /2 HTTP/1.1\r\nHost: a\r\n\r\n");
    assert_int_equal(shutdown(visitor->wire.fd, SHUT_WR), 0);

    for (unsigned i = 0; i < 40; i++)
        assert_int_equal(assert_reply(hear(visitor), 200, "")->size, sizes[i % 4]);
    assert_reply(hear(visitor), 200, "fwd=method");
    assert_int_equal(assert_reply(hear(visitor), 200, "")->version, 3);
    assert_true(is_closed(visitor));
}

static void http_1_0_gets_no_chunks_and_sees_a_cut(void **state)
{
    (void)state;
    scene_begin();
    origin_says("/chunked", .size = 100000, .is_chunked = true);
    origin_says("/plain", .size = 10);
    struct page *cut =
        origin_says("/cut", .size = 99, .is_chunked = true, .holds_at = 9, .cuts_at = 9);

    struct visitor *visitor = visit(scene.server->http);
    say(visitor, "GET /plain HTTP/1.0\r\nConnection: keep-alive\r\n\r\n");
    assert_reply(hear(visitor), 200, "Connection: keep-alive");
    say(visitor, "GET /chunked HTTP/1.0\r\nConnection: keep-alive\r\n\r\n");
    assert_int_equal(assert_reply(hear(visitor), 200, "Connection: close")->framing, BY_CLOSE);
    assert_int_equal(visitor->reply.size, 100000);

    visitor = visit(scene.server->http);
    say(visitor, "GET /cut HTTP/1.0\r\n\r\n");
    hear_until(visitor, 9);
    cut->is_released = true;
    assert_false(hear(visitor)->is_whole);
}

static void uploads_arrive_whole_in_either_framing(void **state)
{
    (void)state;
    scene_begin();
    struct page *page = origin_says("/a", .size = 5);
    struct visitor *visitor = visit(scene.server->http);

    send_request(visitor, "PUT /a", "Version: 1\r\nContent-Length: 3000001\r\n");
    send_upload(visitor, 0, 3000001, false);
    assert_reply(hear(visitor), 200, "");
    assert_int_equal(page->uploaded_bytes, 3000001);

    send_request(visitor, "POST /a",
                 "Version: 1\r\nTransfer-Encoding: chunked\r\nExpect: 100-continue\r\n");
    assert_reply(hear(visitor), 100, "");
    send_upload(visitor, 0, 1000000, true);
    say(visitor, "0;last\r\nChecksum: none\r\n\r\n");
    assert_reply(hear(visitor), 200, "");
    assert_int_equal(page->uploaded_bytes, 4000001);
    assert_null(strstr(last_request(page), "Expect"));

    send_request(visitor, "POST /a", "Transfer-Encoding: chunked\r\n");
    say(visitor, "0\r\n\r\n");
    assert_reply(hear(visitor), 200, "");
    send_request(visitor, "POST /a", "");
    assert_reply(hear(visitor), 200, "");
    assert_contains(last_request(page), "Content-Length: 0\r\n");
}

static void origin_that_does_not_read_holds_back_an_upload(void **state)
{
    (void)state;
    scene_begin();
    struct page *page = origin_says("/a", .holds_upload = true);
    struct visitor *visitor =
        begin_request("PUT /a", "Version: 1\r\nTransfer-Encoding: chunked\r\n");
    struct pollfd room = {visitor->wire.fd, POLLOUT, 0};
    uint64_t sent = 0;

    for (; sent < 64 * MIB && poll(&room, 1, 200) == 1; sent += 8 * KIB)
        send_upload(visitor, sent, sent + 8 * KIB, true);
    assert_true(sent < 64 * MIB);
    assert_in_range(metric("weir_buffer_bytes"), 0, 2 * MIB);

    page->is_released = true;
    say(visitor, "0\r\n\r\n");
    assert_reply(hear(visitor), 200, "");
    assert_int_equal(page->uploaded_bytes, sent);
}

static void upload_may_be_answered_early_or_broken_off(void **state)
{
    (void)state;
    scene_begin();
    struct visitor *visitor = NULL;

    for (unsigned is_refused = 0; is_refused < 2; is_refused++) {
        unsigned status = is_refused ? 413 : 200;

        origin_says("/early", .status = status, .size = 20, .ignores_upload = true);
        visitor = begin_request("PUT /early", "Content-Length: 9000000\r\n");
        send_upload(visitor, 0, 1000, false);
        assert_reply(hear(visitor), status, "Connection: close");
        assert_true(is_closed(visitor));
    }

    for (unsigned is_malformed = 0; is_malformed < 2; is_malformed++) {
        struct page *page = origin_says("/a", .size = 1);

        visitor = begin_request("PUT /a", "Transfer-Encoding: chunked\r\n");
        send_upload(visitor, 0, 1000, true);
        await(page->requests);
        if (is_malformed)
            say(visitor, "0x0\r\n\r\n");
        else
            assert_int_equal(shutdown(visitor->wire.fd, SHUT_WR), 0);
        assert_reply(hear(visitor), 400, "");
        await(page->broken);
    }
}

/* ---- Bad requests ---- */

static void ambiguous_requests_are_refused_and_end_the_connection(void **state)
{
    static const char *const fields[] = {
        "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n",
        "Content-Length: 0\r\nContent-Length: 5\r\n",
        "Content-Length: 0, 0\r\n",
        "Content-Length: +5\r\n",
        "Content-Length: 18446744073709551621\r\n",
        "Content-Length : 5\r\n",
        "Transfer-Encoding: gzip, chunked\r\n",
        "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n",
        "Transfer-Encoding:\r\n chunked\r\n",
        "A: b\nContent-Length: 5\r\n",
        "A: b\rContent-Length: 5\r\n",
        "Host: second\r\n",
    };

    (void)state;
    scene_begin();
    settle();
    unsigned requests = scene.origin->requests;
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct visitor *visitor = visit(scene.server->http);

        say(visitor, "POST /a HTTP/1.1\r\nHost: a\r\n%s\r\n0\r\n\r\n%s", fields[i], smuggled);
        assert_reply(hear(visitor), 400, "Connection: close");
        assert_true(is_closed(visitor));
    }
    assert_reply(ask_raw("GET /a HTTP/1.1\r\n\r\n"), 400, "");
    assert_reply(ask_raw("GET /a HTTP/1.1\r\nHost: a/b\r\n\r\n"), 400, "");
    assert_reply(ask_raw("GET /a HTTP/3.0\r\nHost: a\r\n\r\n"), 505, "");
    assert_reply(ask_raw("\x16\x03\x01"), 400, "");
    assert_reply(ask("GET /a b", ""), 400, "");
    assert_reply(get("/a", "Expect: more\r\n"), 417, "");
    assert_int_equal(scene.origin->requests, requests);
}

static void heads_are_served_up_to_their_limits(void **state)
{
    (void)state;
    scene_begin();
    origin_says("/a", .fields = FRESH, .size = 1);

    const char *longest = scene_text("/a?%s", scene_repeat("x", 8 * KIB - 3));
    assert_miss(longest, "");
    assert_hit(longest, "");
    assert_miss(scene_text("%.8191sy", longest), "");
    assert_reply(get(scene_text("%sx", longest), ""), 414, "");
    assert_reply(ask_raw(scene_text("GET /%s", scene_repeat("x", 9000))), 414, "");

    assert_miss("/a?many", scene_repeat("A: b\r\n", 99));
    assert_reply(get("/a", scene_repeat("A: b\r\n", 100)), 431, "");
    assert_miss("/a?long", scene_text("A: %s\r\n", scene_repeat("x", 32000)));
    assert_reply(get("/a", scene_text("A: %s\r\n", scene_repeat("x", 32 * KIB))), 431, "");
}

/* ---- HTTP/2 ---- */

static void send_frame(struct visitor *visitor, uint8_t type, uint8_t flags, uint8_t stream,
                       const char *payload, size_t size)
{
    uint8_t head[] = {0, (uint8_t)(size >> 8), (uint8_t)size, type, flags, 0, 0, 0, stream};

    assert_true(wire_send(&visitor->wire, head, sizeof head) &&
                wire_send(&visitor->wire, payload, size));
}

static struct visitor *visit_with_h2(void)
{
    struct visitor *visitor = visit(scene.server->http);

    say(visitor, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    send_frame(visitor, H2_SETTINGS, 0, 0, "", 0);
    return visitor;
}

/* In HPACK: GET and http from the static table, then :path and :authority as literals. */
static void send_h2_get(struct visitor *visitor, uint8_t stream, const char *path, uint8_t flags)
{
    const char *block = scene_text("\x82\x86\x04%c%s\x01%c%s", (char)strlen(path), path,
                                   (char)strlen(scene.host), scene.host);

    send_frame(visitor, H2_HEADERS, flags, stream, block, strlen(block));
}

static void await_frame(struct visitor *visitor, uint8_t type, uint8_t stream)
{
    static char payload[16 * KIB];
    uint8_t head[9];

    do {
        assert_true(wire_read(&visitor->wire, head, sizeof head));
        assert_true(wire_read(&visitor->wire, payload, (size_t)head[1] << 8 | head[2]));
    } while (head[3] != type || head[8] != stream);
}

static void http_2_carries_bodies_both_ways(void **state)
{
    (void)state;
    scene_begin();
    const char *expected = write_generated(3 * MIB);
    const char *got = folder_path(scene_folder(), "got");
    struct page *page = origin_says("/a", .fields = FRESH, .size = 3 * MIB, .is_chunked = true);

    for (unsigned round = 0; round < 2; round++) {
        assert_ran(scene_run(CURL "--http2-prior-knowledge -D - -o %s %s", got, url("/a")),
                   round ? "cache-status: weir; hit" : "HTTP/2 200");
        assert_ran(scene_run("cmp %s %s", expected, got), "");
        settle();
    }
    assert_int_equal(page->requests, 1);

    page = origin_says("/up", .data = "taken", .size = 5);
    assert_ran(scene_run("nghttp -H version:1 -H cookie:a=1 -H cookie:b=2 -m 3 -d %s %s", expected,
                         url("/up")),
               "takentakentaken");
    assert_contains(last_request(page), "cookie: a=1; b=2\r\n");
    assert_int_equal(page->uploaded_bytes, 9 * MIB);

    const struct run *run =
        scene_run("nghttp -v --expect-continue --no-content-length -H version:1 -d %s %s", expected,
                  url("/up"));
    assert_ran(run, ":status: 100");
    assert_ran(run, ":status: 200");
    assert_int_equal(page->uploaded_bytes, 12 * MIB);

    origin_says("/refused", .status = 413, .ignores_upload = true);
    assert_ran(scene_run("nghttp -v -t 60 -d %s %s", expected, url("/refused")), ":status: 413");
}

static void http_2_multiplexes_within_its_limits(void **state)
{
    (void)state;
    scene_begin();
    origin_says("/a", .fields = FRESH, .size = 40000);
    origin_says("/b", .fields = PRIVATE, .size = 200000);
    origin_says("/cut", .fields = PRIVATE, .size = 2 * MIB, .cuts_at = MIB, .is_chunked = true);

    assert_ran(scene_run("h2load -n 120 -c 2 -m 60 -w 14 %s %s", url("/a"), url("/b")), "120 2xx");
    assert_ran(scene_run("nghttp -nv %s", url("/cut")), "INTERNAL_ERROR");
    assert_ran(scene_run("nghttp -nv -H :method:HEAD %s", url("/a")), "content-length: 40000");
    assert_ran(scene_run("nghttp -nv -H a:%s %s", scene_repeat("x", 33000), url("/a")),
               ":status: 431");

    struct page *held = origin_says("/held", .fields = FRESH, .size = 9, .holds_head = true);
    struct visitor *visitor = visit_with_h2();
    for (unsigned stream = 1; stream <= 201; stream += 2)
        send_h2_get(visitor, (uint8_t)stream, "/held", H2_END_HEADERS | H2_END_STREAM);
    await_frame(visitor, H2_RESET, 201);
    send_frame(visitor, H2_RESET, 0, 1, "\0\0\0\x08", 4);
    held->is_released = true;
    await_frame(visitor, H2_DATA, 199);
    assert_int_equal(held->requests, 1);
}

static void hot_bodies_reach_every_kind_of_client(void **state)
{
    enum { SIZE = 100000, PIPELINED = 100 };
    const char *got = folder_path(scene_folder(), "got");

    (void)state;
    scene_begin();
    origin_says("/a", .fields = FRESH, .size = SIZE);
    snprintf(scene.host, sizeof scene.host, "127.0.0.1:%u", scene.server->http);
    assert_miss("/a", "");
    for (unsigned i = 0; i < 3; i++)
        assert_hit("/a", "");
    assert_true(metric("weir_http_hot_bytes") >= SIZE);

    assert_ran(scene_run(CURL "--http2-prior-knowledge -D - -o %s http://%s/a", got, scene.host),
               "weir; hit");
    assert_ran(scene_run("cmp %s %s", write_generated(SIZE), got), "");

    /* More than the sockets hold, so that sends stop halfway. One client goes without reading. */
    struct visitor *slow = visit(scene.server->http);
    struct visitor *gone = visit(scene.server->http);
    for (unsigned i = 0; i < PIPELINED; i++) {
        send_request(slow, "GET /a", i % 2 ? scene_text("Range: bytes=%u-\r\n", 777 * i) : "");
        send_request(gone, "GET /a", "");
    }
    assert_reply(hear(gone), 200, "");
    leave(gone);
    for (unsigned i = 0; i < PIPELINED; i++) {
        assert_int_equal(assert_reply(hear(slow), i % 2 ? 206 : 200, "")->size,
                         SIZE - i % 2 * 777 * i);
        if (i == 2)
            assert_reply(ask_admin("PURGE /a", ""), 200, "");
    }
}

/* ---- TLS ---- */

static const struct run *curl_tls(const char *name, const char *certificate, const char *flags)
{
    unsigned port = scene.server->https;

    return scene_run(CURL "--cacert %s --resolve %s:%u:127.0.0.1 -D - -o %s %s https://%s:%u/a",
                     certificate, name, port, folder_path(scene_folder(), "got"), flags, name,
                     port);
}

static void tls_serves_both_versions_by_name_and_renews_certificates(void **state)
{
    const char *usual = scene_certificate("usual", "DNS:usual.test");
    const char *other = scene_certificate("other", "DNS:www.other.test");
    const char *expected = write_generated(2 * MIB);
    const char *compare = scene_text("cmp %s %s", expected, folder_path(scene_folder(), "got"));

    (void)state;
    scene_begin_with("--listen-tls 127.0.0.1:0 --tls-certificate %s --config %s", usual,
                     folder_write_text(scene_folder(), "weir.conf",
                                       scene_text("[*.other.test]\ntls_certificate=%s\n", other)));
    struct page *page = origin_says("/a", .fields = FRESH, .size = 2 * MIB);

    assert_ran(curl_tls("usual.test", usual, "--http1.1"), "HTTP/1.1 200");
    assert_ran(scene_run("%s", compare), "");
    assert_contains(last_request(page), "X-Forwarded-Proto: https\r\n");
    assert_ran(curl_tls("www.other.test", other, "--http2 --tls-max 1.2"), "HTTP/2 200");
    assert_ran(scene_run("%s", compare), "");
    assert_ran(curl_tls("usual.test", usual, scene_text("--http1.1 -H Version:1 -T %s", expected)),
               "HTTP/1.1 200");
    assert_int_equal(page->uploaded_bytes, 2 * MIB);

    struct visitor *plain = visit(scene.server->https);
    send_request(plain, "GET /a", "");
    assert_int_not_equal(hear(plain)->status, 200);

    /* curl trusts only the new one, which has the old one's file. */
    scene_certificate("usual", "DNS:usual.test");
    assert_int_equal(curl_tls("usual.test", usual, "")->status, 60);
    folder_write_text(scene_folder(), "other.old", folder_read(scene_folder(), "other", NULL));
    server_signal(scene.server, SIGHUP);
    server_await_note(scene.server, "reopened", 2);
    assert_ran(curl_tls("usual.test", usual, "-I"), " 200");

    /* A purge that names the usual port of HTTPS. */
    assert_ran(curl_tls("usual.test", usual, "-H Host:usual.test"), "uri-miss");
    settle();
    snprintf(scene.host, sizeof scene.host, "usual.test:443");
    assert_reply(ask_admin("PURGE /a", ""), 200, "");
    assert_ran(curl_tls("usual.test", usual, "-I -H Host:usual.test"), "uri-miss");

    folder_write_text(scene_folder(), "other", "half written");
    server_signal(scene.server, SIGHUP);
    server_await_note(scene.server, "the old certificates stay", 1);
    assert_ran(curl_tls("www.other.test", folder_path(scene_folder(), "other.old"), "-I"), " 200");
}

/* ---- Slow and many clients ---- */

static void idle_and_slow_clients_are_let_go(void **state)
{
    (void)state;
    scene_begin_with("--header-timeout 500ms --client-timeout 500ms --listen-tls 127.0.0.1:0 "
                     "--tls-certificate %s",
                     scene_certificate("usual", "DNS:usual.test"));
    origin_says("/small", .size = 1);
    struct page *endless = origin_says("/endless", .size = 1024 * GIB);

    struct visitor *silent = visit(scene.server->http);
    struct visitor *silent_tls = visit(scene.server->https);
    struct visitor *in_head = visit(scene.server->http);
    say(in_head, "GET /small HTTP/1.1\r\n");
    struct visitor *idle = begin_request("GET /small", "");
    struct visitor *in_body = begin_request("PUT /small", "Content-Length: 9\r\n");
    (void)begin_request("GET /endless", "");
    struct visitor *h2_in_head = visit_with_h2();
    send_h2_get(h2_in_head, 1, "/small", H2_END_STREAM);
    struct visitor *h2_stalled = visit_with_h2();
    send_h2_get(h2_stalled, 1, "/endless", H2_END_HEADERS | H2_END_STREAM);

    assert_true(is_closed(silent) && is_closed(silent_tls));
    assert_reply(hear(in_head), 408, "");
    assert_reply(hear(idle), 200, "");
    assert_true(is_closed(idle));
    assert_reply(hear(in_body), 408, "");
    await_frame(h2_in_head, H2_GOAWAY, 0);
    await_frame(h2_stalled, H2_RESET, 1);
    await_frame(h2_stalled, H2_GOAWAY, 0);
    await(endless->broken == 2);
    assert_int_equal(metric("weir_stalled_connections_total"), 1);
}

static void connections_and_memory_beyond_the_limits_are_refused(void **state)
{
    struct visitor *visitors[100];

    (void)state;
    scene_begin_with("--max-connections 101 --buffer-memory 8M");
    origin_says("/small", .fields = FRESH, .size = 1);
    struct page *held = origin_says("/held", .holds_head = true);
    struct visitor *regular = begin_request("GET /small", "");
    hear(regular);
    settle();

    for (size_t i = 0; i < COUNT_OF(visitors); i++)
        visitors[i] = visit(scene.server->http);
    assert_reply(hear(visit(scene.server->http)), 429, "Retry-After");
    assert_int_equal(metric("weir_refused_connections_total"), 1);

    /* Each of these takes some 80 KiB while the origin hangs. Hits have memory set aside. */
    const char *padding = scene_text("A: %s\r\n", scene_repeat("x", 30000));
    for (size_t i = 0; i < COUNT_OF(visitors); i++)
        send_request(visitors[i], "POST /held", padding);
    await(held->requests + metric("weir_http_responses_total{class=\"5xx\"}") == 100);
    assert_in_range(held->requests, 40, 90);
    send_request(regular, "GET /small", "");
    assert_reply(hear(regular), 200, "weir; hit");

    held->is_released = true;
    for (size_t i = 0; i < COUNT_OF(visitors); i++) {
        assert_true(hear(visitors[i])->status == 200 || visitors[i]->reply.status == 503);
        leave(visitors[i]);
    }
    await(metric("weir_connections") == 1);
    assert_miss("/small?again", "");
}

/* ---- Stopping ---- */

static void sigterm_lets_responses_finish(void **state)
{
    (void)state;
    scene_begin_with("--drain-timeout 100s");
    struct page *page = origin_says("/a", .fields = FRESH, .size = 30000, .holds_at = 10);
    struct visitor *idle = begin_request("GET /none", "");
    struct visitor *busy = begin_request("GET /a", "");
    struct visitor *h2 = visit_with_h2();

    hear(idle);
    hear_until(busy, 10);
    send_h2_get(h2, 1, "/a", H2_END_HEADERS | H2_END_STREAM);
    await_frame(h2, H2_DATA, 1);
    server_signal(scene.server, SIGTERM);
    assert_true(is_closed(idle));
    await_frame(h2, H2_GOAWAY, 0);

    page->is_released = true;
    assert_int_equal(assert_reply(hear(busy), 200, "")->size, 30000);
    assert_true(is_closed(busy));
    await_frame(h2, H2_DATA, 1);
    leave(idle);
    leave(busy);
    leave(h2);
    server_wait(scene.server);
}

static void drain_timeout_cuts_off_whatever_is_left(void **state)
{
    (void)state;
    scene_begin_with("--drain-timeout 50ms --devices %s --device-size 64M",
                     folder_path(scene_folder(), "a"));
    origin_says("/body", .fields = FRESH, .size = 4 * MIB, .holds_at = 2 * MIB);
    origin_says("/endless", .fields = FRESH, .size = GIB);
    struct page *held = origin_says("/head", .holds_head = true, .holds_upload = true);
    struct visitor *visitors[] = {
        begin_request("GET /body", ""),    begin_request("GET /body", ""),
        begin_request("GET /endless", ""), begin_request("GET /endless", "Range: bytes=9-\r\n"),
        begin_request("GET /head", ""),    begin_request("PUT /head", "Content-Length: 9\r\n"),
    };
    struct visitor *h2 = visit_with_h2();

    send_h2_get(h2, 1, "/body", H2_END_HEADERS | H2_END_STREAM);
    await_frame(h2, H2_DATA, 1);
    for (size_t i = 0; i < 4; i++)
        hear_until(visitors[i], 2 * MIB);
    await(held->requests == 2);

    server_stop(scene.server);
    for (size_t i = 0; i < COUNT_OF(visitors); i++)
        assert_false(hear(visitors[i])->is_whole && visitors[i]->reply.status < 500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scene_test(pipelined_requests_are_answered_in_order),
        scene_test(http_1_0_gets_no_chunks_and_sees_a_cut),
        scene_test(uploads_arrive_whole_in_either_framing),
        scene_test(origin_that_does_not_read_holds_back_an_upload),
        scene_test(upload_may_be_answered_early_or_broken_off),
        scene_test(ambiguous_requests_are_refused_and_end_the_connection),
        scene_test(heads_are_served_up_to_their_limits),
        scene_test(http_2_carries_bodies_both_ways),
        scene_test(http_2_multiplexes_within_its_limits),
        scene_test(hot_bodies_reach_every_kind_of_client),
        scene_test(tls_serves_both_versions_by_name_and_renews_certificates),
        scene_test(idle_and_slow_clients_are_let_go),
        scene_test(connections_and_memory_beyond_the_limits_are_refused),
        scene_test(sigterm_lets_responses_finish),
        scene_test(drain_timeout_cuts_off_whatever_is_left),
    };

    /* The other programs give io_uring its turn under the sanitizers. */
    int failures = TEST_STRIDE == 1 ? scenes_run(tests) : 0;
    scene.poller = "epoll";
    return failures + scenes_run(tests);
}
