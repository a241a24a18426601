/* HTTP/2 and TLS towards clients, and how connections are limited and ended, on both pollers. */
#include <signal.h>

#include "tests/support/http_scenario.h"

enum { H2_DATA, H2_HEADERS, H2_RESET = 3, H2_SETTINGS, H2_GOAWAY = 7 };
enum { H2_END_STREAM = 1, H2_END_HEADERS = 4 };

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

static void second_sigterm_ends_the_wait(void **state)
{
    (void)state;
    scene_begin_with("--drain-timeout 1h");
    origin_says("/a", .fields = FRESH, .size = 30000, .holds_at = 10);
    struct visitor *busy = begin_request("GET /a", "");

    hear_until(busy, 10);
    server_signal(scene.server, SIGTERM);
    server_await_note(scene.server, "stopping", 1);
    server_stop(scene.server);
    assert_false(hear(busy)->is_whole);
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
        scene_test(http_2_carries_bodies_both_ways),
        scene_test(http_2_multiplexes_within_its_limits),
        scene_test(hot_bodies_reach_every_kind_of_client),
        scene_test(tls_serves_both_versions_by_name_and_renews_certificates),
        scene_test(idle_and_slow_clients_are_let_go),
        scene_test(connections_and_memory_beyond_the_limits_are_refused),
        scene_test(sigterm_lets_responses_finish),
        scene_test(second_sigterm_ends_the_wait),
        scene_test(drain_timeout_cuts_off_whatever_is_left),
    };

    return scenes_run_on_both_pollers(tests, COUNT_OF(tests));
}
