/* HTTP/2 and TLS towards clients, and how connections are limited and ended, on both pollers. */
#include <signal.h>

#include "tests/support/http_scenario.h"

enum { H2_DATA, H2_HEADERS, H2_RESET = 3, H2_SETTINGS, H2_GOAWAY = 7 };
enum { H2_END_STREAM = 1, H2_END_HEADERS = 4 };

/* Each scene gets URLs of its own from clients that choose the Host themselves. */
static const char *url(const char *path)
{
    return scenario_text("http://127.0.0.1:%u%s?%s", scenario.server->http, path, scenario.host);
}

static const char *write_generated(size_t size)
{
    const char *path = folder_path(scenario_folder(), "generated");
    FILE *file = fopen(path, "we");

    assert_non_null(file);
    for (size_t at = 0; at < size; at += WIRE_BYTES)
        assert_int_equal(fwrite(generated_at(1, at), MIN(size - at, WIRE_BYTES), 1, file), 1);
    assert_int_equal(fclose(file), 0);
    return path;
}

/* ---- HTTP/2 ---- */

static void send_frame(struct http_client *client, uint8_t type, uint8_t flags, uint8_t stream,
                       const char *payload, size_t size)
{
    uint8_t head[] = {0, (uint8_t)(size >> 8), (uint8_t)size, type, flags, 0, 0, 0, stream};

    assert_true(wire_send(&client->wire, head, sizeof head) &&
                wire_send(&client->wire, payload, size));
}

static struct http_client *visit_with_h2(void)
{
    struct http_client *client = client_connect(scenario.server->http);

    client_send(client, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    send_frame(client, H2_SETTINGS, 0, 0, "", 0);
    return client;
}

/* In HPACK: GET and http from the static table, then :path and :authority as literals. */
static void send_h2_get(struct http_client *client, uint8_t stream, const char *path, uint8_t flags)
{
    const char *block = scenario_text("\x82\x86\x04%c%s\x01%c%s", (char)strlen(path), path,
                                      (char)strlen(scenario.host), scenario.host);

    send_frame(client, H2_HEADERS, flags, stream, block, strlen(block));
}

static void await_frame(struct http_client *client, uint8_t type, uint8_t stream)
{
    static char payload[16 * KIB];
    uint8_t head[9];

    do {
        assert_true(wire_read(&client->wire, head, sizeof head));
        assert_true(wire_read(&client->wire, payload, (size_t)head[1] << 8 | head[2]));
    } while (head[3] != type || head[8] != stream);
}

static void http_2_carries_bodies_both_ways(void **state)
{
    (void)state;
    scenario_begin();
    const char *expected = write_generated(3 * MIB);
    const char *got = folder_path(scenario_folder(), "got");
    struct page *page = origin_says("/a", .fields = FRESH, .size = 3 * MIB, .is_chunked = true);

    for (unsigned round = 0; round < 2; round++) {
        assert_ran(scenario_run(CURL "--http2-prior-knowledge -D - -o %s %s", got, url("/a")),
                   round ? "cache-status: weir; hit" : "HTTP/2 200");
        assert_ran(scenario_run("cmp %s %s", expected, got), "");
        await_idle();
    }
    assert_int_equal(page->requests, 1);

    page = origin_says("/up", .data = "taken", .size = 5);
    assert_ran(scenario_run("nghttp -H version:1 -H cookie:a=1 -H cookie:b=2 -m 3 -d %s %s",
                            expected, url("/up")),
               "takentakentaken");
    assert_contains(last_request(page), "cookie: a=1; b=2\r\n");
    assert_int_equal(page->uploaded_bytes, 9 * MIB);

    const struct run *run =
        scenario_run("nghttp -v --expect-continue --no-content-length -H version:1 -d %s %s",
                     expected, url("/up"));
    assert_ran(run, ":status: 100");
    assert_ran(run, ":status: 200");
    assert_int_equal(page->uploaded_bytes, 12 * MIB);

    origin_says("/refused", .status = 413, .ignores_upload = true);
    assert_ran(scenario_run("nghttp -v -t 60 -d %s %s", expected, url("/refused")), ":status: 413");
}

static void http_2_multiplexes_within_its_limits(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = 40000);
    origin_says("/b", .fields = PRIVATE, .size = 200000);
    origin_says("/cut", .fields = PRIVATE, .size = 2 * MIB, .cuts_at = MIB, .is_chunked = true);

    assert_ran(scenario_run("h2load -n 120 -c 2 -m 60 -w 14 %s %s", url("/a"), url("/b")),
               "120 2xx");
    assert_ran(scenario_run("nghttp -nv %s", url("/cut")), "INTERNAL_ERROR");
    assert_ran(scenario_run("nghttp -nv -H :method:HEAD %s", url("/a")), "content-length: 40000");
    assert_ran(scenario_run("nghttp -nv -H a:%s %s", scenario_repeat("x", 33000), url("/a")),
               ":status: 431");

    struct page *held = origin_says("/held", .fields = FRESH, .size = 9, .holds_head = true);
    struct http_client *client = visit_with_h2();
    for (unsigned stream = 1; stream <= 201; stream += 2)
        send_h2_get(client, (uint8_t)stream, "/held", H2_END_HEADERS | H2_END_STREAM);
    await_frame(client, H2_RESET, 201);
    send_frame(client, H2_RESET, 0, 1, "\0\0\0\x08", 4);
    held->is_released = true;
    await_frame(client, H2_DATA, 199);
    assert_int_equal(held->requests, 1);
}

static void hot_bodies_reach_every_kind_of_client(void **state)
{
    enum { SIZE = 100000, PIPELINED = 100 };
    const char *got = folder_path(scenario_folder(), "got");

    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = SIZE);
    snprintf(scenario.host, sizeof scenario.host, "127.0.0.1:%u", scenario.server->http);
    assert_miss("/a", "");
    for (unsigned i = 0; i < 3; i++)
        assert_hit("/a", "");
    assert_true(metric("weir_http_hot_bytes") >= SIZE);

    assert_ran(
        scenario_run(CURL "--http2-prior-knowledge -D - -o %s http://%s/a", got, scenario.host),
        "weir; hit");
    assert_ran(scenario_run("cmp %s %s", write_generated(SIZE), got), "");

    /* More than the sockets hold, so that sends stop halfway. One client goes without reading. */
    struct http_client *slow = client_connect(scenario.server->http);
    struct http_client *gone = client_connect(scenario.server->http);
    for (unsigned i = 0; i < PIPELINED; i++) {
        send_request(slow, "GET /a", i % 2 ? scenario_text("Range: bytes=%u-\r\n", 777 * i) : "");
        send_request(gone, "GET /a", "");
    }
    assert_reply(read_reply(gone), 200, "");
    client_close(gone);
    for (unsigned i = 0; i < PIPELINED; i++) {
        assert_int_equal(assert_reply(read_reply(slow), i % 2 ? 206 : 200, "")->size,
                         SIZE - i % 2 * 777 * i);
        if (i == 2)
            assert_reply(ask_admin("PURGE /a", ""), 200, "");
    }
}

/* ---- TLS ---- */

static const struct run *curl_tls(const char *name, const char *certificate, const char *flags)
{
    unsigned port = scenario.server->https;

    return scenario_run(CURL "--cacert %s --resolve %s:%u:127.0.0.1 -D - -o %s %s https://%s:%u/a",
                        certificate, name, port, folder_path(scenario_folder(), "got"), flags, name,
                        port);
}

static void tls_serves_both_versions_by_name_and_renews_certificates(void **state)
{
    const char *usual = scenario_certificate("usual", "DNS:usual.test");
    const char *other = scenario_certificate("other", "DNS:www.other.test");
    const char *expected = write_generated(2 * MIB);
    const char *compare =
        scenario_text("cmp %s %s", expected, folder_path(scenario_folder(), "got"));

    (void)state;
    scenario_begin_with(
        "--listen-tls 127.0.0.1:0 --tls-certificate %s --config %s", usual,
        folder_write_text(scenario_folder(), "weir.conf",
                          scenario_text("[*.other.test]\ntls_certificate=%s\n", other)));
    struct page *page = origin_says("/a", .fields = FRESH, .size = 2 * MIB);

    assert_ran(curl_tls("usual.test", usual, "--http1.1"), "HTTP/1.1 200");
    assert_ran(scenario_run("%s", compare), "");
    assert_contains(last_request(page), "X-Forwarded-Proto: https\r\n");
    assert_ran(curl_tls("www.other.test", other, "--http2 --tls-max 1.2"), "HTTP/2 200");
    assert_ran(scenario_run("%s", compare), "");
    assert_ran(
        curl_tls("usual.test", usual, scenario_text("--http1.1 -H Version:1 -T %s", expected)),
        "HTTP/1.1 200");
    assert_int_equal(page->uploaded_bytes, 2 * MIB);

    struct http_client *plain = client_connect(scenario.server->https);
    send_request(plain, "GET /a", "");
    assert_int_not_equal(read_reply(plain)->status, 200);

    /* curl trusts only the new one, which has the old one's file. */
    scenario_certificate("usual", "DNS:usual.test");
    assert_int_equal(curl_tls("usual.test", usual, "")->status, 60);
    folder_write_text(scenario_folder(), "other.old",
                      folder_read(scenario_folder(), "other", NULL));
    server_signal(scenario.server, SIGHUP);
    server_await_note(scenario.server, "reopened", 2);
    assert_ran(curl_tls("usual.test", usual, "-I"), " 200");

    /* A purge that names the usual port of HTTPS. */
    assert_ran(curl_tls("usual.test", usual, "-H Host:usual.test"), "uri-miss");
    await_idle();
    snprintf(scenario.host, sizeof scenario.host, "usual.test:443");
    assert_reply(ask_admin("PURGE /a", ""), 200, "");
    assert_ran(curl_tls("usual.test", usual, "-I -H Host:usual.test"), "uri-miss");

    folder_write_text(scenario_folder(), "other", "half written");
    server_signal(scenario.server, SIGHUP);
    server_await_note(scenario.server, "the old certificates stay", 1);
    assert_ran(curl_tls("www.other.test", folder_path(scenario_folder(), "other.old"), "-I"),
               " 200");
}

/* ---- Slow and many clients ---- */

static void idle_and_slow_clients_are_let_go(void **state)
{
    (void)state;
    scenario_begin_with("--header-timeout 500ms --client-timeout 500ms --listen-tls 127.0.0.1:0 "
                        "--tls-certificate %s",
                        scenario_certificate("usual", "DNS:usual.test"));
    origin_says("/small", .size = 1);
    struct page *endless = origin_says("/endless", .size = 1024 * GIB);

    struct http_client *silent = client_connect(scenario.server->http);
    struct http_client *silent_tls = client_connect(scenario.server->https);
    struct http_client *in_head = client_connect(scenario.server->http);
    client_send(in_head, "GET /small HTTP/1.1\r\n");
    struct http_client *idle = begin_request("GET /small", "");
    struct http_client *in_body = begin_request("PUT /small", "Content-Length: 9\r\n");
    (void)begin_request("GET /endless", "");
    struct http_client *h2_in_head = visit_with_h2();
    send_h2_get(h2_in_head, 1, "/small", H2_END_STREAM);
    struct http_client *h2_stalled = visit_with_h2();
    send_h2_get(h2_stalled, 1, "/endless", H2_END_HEADERS | H2_END_STREAM);

    assert_true(is_closed(silent) && is_closed(silent_tls));
    assert_reply(read_reply(in_head), 408, "");
    assert_reply(read_reply(idle), 200, "");
    assert_true(is_closed(idle));
    assert_reply(read_reply(in_body), 408, "");
    await_frame(h2_in_head, H2_GOAWAY, 0);
    await_frame(h2_stalled, H2_RESET, 1);
    await_frame(h2_stalled, H2_GOAWAY, 0);
    await(endless->broken == 2);
    assert_int_equal(metric("weir_stalled_connections_total"), 1);
}

static void connections_and_memory_beyond_the_limits_are_refused(void **state)
{
    struct http_client *clients[100];

    (void)state;
    scenario_begin_with("--max-connections 101 --buffer-memory 8M");
    origin_says("/small", .fields = FRESH, .size = 1);
    struct page *held = origin_says("/held", .holds_head = true);
    struct http_client *regular = begin_request("GET /small", "");
    read_reply(regular);
    await_idle();

    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = client_connect(scenario.server->http);
    assert_reply(read_reply(client_connect(scenario.server->http)), 429, "Retry-After");
    assert_int_equal(metric("weir_refused_connections_total"), 1);

    /* Each of these takes some 80 KiB while the origin hangs. Hits have memory set aside. */
    const char *padding = scenario_text("A: %s\r\n", scenario_repeat("x", 30000));
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        send_request(clients[i], "POST /held", padding);
    await(held->requests + metric("weir_http_responses_total{class=\"5xx\"}") == 100);
    assert_in_range(held->requests, 40, 90);
    send_request(regular, "GET /small", "");
    assert_reply(read_reply(regular), 200, "weir; hit");

    held->is_released = true;
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        assert_true(read_reply(clients[i])->status == 200 || clients[i]->reply.status == 503);
        client_close(clients[i]);
    }
    await(metric("weir_connections") == 1);
    assert_miss("/small?again", "");
}

/* ---- Stopping ---- */

static void sigterm_lets_responses_finish(void **state)
{
    (void)state;
    scenario_begin_with("--drain-timeout 100s");
    struct page *page = origin_says("/a", .fields = FRESH, .size = 30000, .holds_at = 10);
    struct http_client *idle = begin_request("GET /none", "");
    struct http_client *busy = begin_request("GET /a", "");
    struct http_client *h2 = visit_with_h2();

    read_reply(idle);
    read_reply_until(busy, 10);
    send_h2_get(h2, 1, "/a", H2_END_HEADERS | H2_END_STREAM);
    await_frame(h2, H2_DATA, 1);
    server_signal(scenario.server, SIGTERM);
    assert_true(is_closed(idle));
    await_frame(h2, H2_GOAWAY, 0);

    page->is_released = true;
    assert_int_equal(assert_reply(read_reply(busy), 200, "")->size, 30000);
    assert_true(is_closed(busy));
    await_frame(h2, H2_DATA, 1);
    client_close(idle);
    client_close(busy);
    client_close(h2);
    server_wait(scenario.server);
}

static void second_sigterm_ends_the_wait(void **state)
{
    (void)state;
    scenario_begin_with("--drain-timeout 1h");
    origin_says("/a", .fields = FRESH, .size = 30000, .holds_at = 10);
    struct http_client *busy = begin_request("GET /a", "");

    read_reply_until(busy, 10);
    server_signal(scenario.server, SIGTERM);
    server_await_note(scenario.server, "stopping", 1);
    server_stop(scenario.server);
    assert_false(read_reply(busy)->is_whole);
}

static void drain_timeout_cuts_off_whatever_is_left(void **state)
{
    (void)state;
    scenario_begin_with("--drain-timeout 50ms --devices %s --device-size 64M",
                        folder_path(scenario_folder(), "a"));
    origin_says("/body", .fields = FRESH, .size = 4 * MIB, .holds_at = 2 * MIB);
    origin_says("/endless", .fields = FRESH, .size = GIB);
    struct page *held = origin_says("/head", .holds_head = true, .holds_upload = true);
    struct http_client *clients[] = {
        begin_request("GET /body", ""),    begin_request("GET /body", ""),
        begin_request("GET /endless", ""), begin_request("GET /endless", "Range: bytes=9-\r\n"),
        begin_request("GET /head", ""),    begin_request("PUT /head", "Content-Length: 9\r\n"),
    };
    struct http_client *h2 = visit_with_h2();

    send_h2_get(h2, 1, "/body", H2_END_HEADERS | H2_END_STREAM);
    await_frame(h2, H2_DATA, 1);
    for (size_t i = 0; i < 4; i++)
        read_reply_until(clients[i], 2 * MIB);
    await(held->requests == 2);

    server_stop(scenario.server);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        assert_false(read_reply(clients[i])->is_whole && clients[i]->reply.status < 500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(http_2_carries_bodies_both_ways),
        scenario_test(http_2_multiplexes_within_its_limits),
        scenario_test(hot_bodies_reach_every_kind_of_client),
        scenario_test(tls_serves_both_versions_by_name_and_renews_certificates),
        scenario_test(idle_and_slow_clients_are_let_go),
        scenario_test(connections_and_memory_beyond_the_limits_are_refused),
        scenario_test(sigterm_lets_responses_finish),
        scenario_test(second_sigterm_ends_the_wait),
        scenario_test(drain_timeout_cuts_off_whatever_is_left),
    };

    return scenarios_run_on_both_pollers(tests, COUNT_OF(tests));
}
