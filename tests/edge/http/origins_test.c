/* Connections to origins: their reuse, their verification, and answers that come early. */
#include <netinet/in.h>
#include <signal.h>
#include <sys/un.h>

#include "tests/support/http_scenario.h"

#define OK "HTTP/1.1 200 OK\r\n"
#define WRONG OK FRESH "Content-Length: 5\r\n\r\nWRONG"
#define PARTING_408 "HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"

#define says(origin, path, ...) mock_origin_add(origin, path, (struct script){__VA_ARGS__})

/* With one thread, every request meets the same pool. */
static struct mock_origin *begin_with_origin(bool uses_tls)
{
    const char *certificate = scenario_certificate("origin", "DNS:localhost");
    struct mock_origin *origin = scenario_other_origin(uses_tls ? certificate : NULL);

    scenario_begin_bare("--threads 1 --origin %s://localhost:%u --origin-ca %s",
                        uses_tls ? "https" : "http", origin->port, certificate);
    return origin;
}

static const struct message *upload(const char *line, uint64_t size)
{
    struct http_client *client =
        begin_request(line, scenario_text("Version: 1\r\nContent-Length: %" PRIu64 "\r\n", size));

    send_upload(client, 0, size, false);
    const struct message *reply = read_reply(client);
    client_close(client);
    return reply;
}

/* ---- Idle connections ---- */

static void connection_that_closes_or_speaks_while_idle_is_dropped(void **state)
{
    static const char *const partings[] = {"", PARTING_408, WRONG, "\n"};

    (void)state;
    for (unsigned uses_tls = 0; uses_tls < 2; uses_tls++) {
        struct mock_origin *origin = begin_with_origin(uses_tls);
        struct page *next = says(origin, "/next", .data = "right", .size = 5);

        for (size_t i = 0; i < COUNT_OF(partings); i++) {
            struct page *page = says(origin, "/a", .fields = PRIVATE, .parting = partings[i]);

            assert_reply(get("/a", ""), 200, "");
            page->is_released = true;
            await(origin->closed_connections == i + 1);
            assert_string_equal(assert_reply(upload("POST /next", 10), 200, "")->text, "right");
        }
        assert_int_equal(next->requests, COUNT_OF(partings));
        assert_int_equal(origin->connections, COUNT_OF(partings) + 1);
        assert_int_equal(origin->resumed_sessions, uses_tls * COUNT_OF(partings));
    }
}

static void connection_that_might_carry_stray_bytes_is_not_reused(void **state)
{
    static const struct {
        const char *line;
        const char *response;
        bool is_reused;
    } cases[] = {
        {"GET /a", OK "Content-Length: 2\r\n\r\nab", true},
        {"GET /a", OK "Transfer-Encoding: chunked\r\n\r\n2  \r\nab\r\n0\r\nA: b\r\n\r\n", true},
        {"GET /a", "HTTP/1.1 204 No Content\r\n\r\n", true},
        {"GET /a", "HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nContent-Length: 0\r\n\r\n", true},
        {"HEAD /a", OK "Content-Length: 0\r\n\r\n", true},
        {"HEAD /a", OK "Content-Length: 70\r\n\r\n", false},
        {"HEAD /a", OK "\r\n", false},
        {"GET /a", "HTTP/1.1 204 No Content\r\nContent-Length: 70\r\n\r\n", false},
        {"GET /a", OK "Content-Length: 2\r\n\r\nab" WRONG, false},
        {"GET /a", OK "Connection: close\r\nContent-Length: 0\r\n\r\n", false},
        {"GET /a", "HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n", false},
    };
    struct mock_origin *origin = begin_with_origin(false);

    (void)state;
    assert_reply(get("/none", ""), 404, "");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        unsigned connections = origin->connections;

        says(origin, "/a", .raw = cases[i].response, .stays_open = true);
        assert_in_range(ask(cases[i].line, "")->status, 200, 204);
        assert_reply(get("/none", ""), 404, "");
        assert_int_equal(origin->connections - connections, !cases[i].is_reused);
    }
}

static void request_that_crosses_a_close_is_repeated_only_if_harmless(void **state)
{
    static const struct {
        const char *line;
        uint64_t size;
        const char *last_words;
        unsigned status;
    } cases[] = {
        {"GET /a", 0, NULL, 200},          {"PUT /a", 9000, NULL, 200},
        {"POST /a", 9000, NULL, 502},      {"PUT /a", MIB, NULL, 502},
        {"GET /a", 0, PARTING_408, 200},   {"POST /a", 9000, PARTING_408, 200},
        {"PUT /a", MIB, PARTING_408, 408}, {"GET /a", 0, "HTTP/1.1 2", 502},
    };

    (void)state;
    for (unsigned uses_tls = 0; uses_tls < 2; uses_tls++) {
        struct mock_origin *origin = begin_with_origin(uses_tls);

        for (size_t i = 0; i < COUNT_OF(cases); i++) {
            struct page *page = says(origin, "/a", .fields = PRIVATE, .drops_reused = true,
                                     .raw = cases[i].last_words);

            assert_reply(get("/none", ""), 404, "");
            assert_reply(upload(cases[i].line, cases[i].size), cases[i].status, "");
            assert_int_equal(page->requests, cases[i].status == 200 ? 2 : 1);
            assert_int_equal(page->uploaded_bytes, page->requests * cases[i].size);
        }
    }
}

/* ---- Verification ---- */

static void origin_must_have_a_certificate_for_its_name(void **state)
{
    static const char *const cases[][3] = {
        {"127.0.0.1", "DNS:localhost", "IP address mismatch"},
        {"localhost", "IP:127.0.0.1,DNS:other.test", "hostname mismatch"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *certificate = scenario_certificate("origin", cases[i][1]);
        struct mock_origin *origin = scenario_other_origin(certificate);

        scenario_begin_bare("--origin https://%s:%u --origin-ca %s", cases[i][0], origin->port,
                            certificate);
        assert_reply(get("/a", ""), 502, "");
        server_await_note(scenario.server, cases[i][2], 1);
        assert_int_equal(origin->requests, 0);
    }
}

/* `times` counts the SIGHUP that server_start sends. */
static void reload(unsigned times)
{
    server_signal(scenario.server, SIGHUP);
    server_await_note(scenario.server, "reopened", times);
}

static void sighup_reloads_the_authorities(void **state)
{
    struct mock_origin *origin = begin_with_origin(true);
    const char *path = folder_path(scenario_folder(), "origin");
    const char *aside = folder_path(scenario_folder(), "aside");

    (void)state;
    assert_reply(get("/none", ""), 404, "");
    assert_int_equal(rename(path, aside), 0);
    reload(2);
    assert_contains(server_notes(scenario.server), "the old authorities stay in use");
    assert_reply(get("/none", ""), 404, "");

    /* Neither the idle connection nor its session outlives the trust in its certificate. */
    scenario_certificate("origin", "DNS:localhost");
    reload(3);
    assert_reply(get("/none", ""), 502, "");
    assert_int_equal(origin->requests, 2);

    assert_int_equal(rename(aside, path), 0);
    reload(4);
    assert_reply(get("/none", ""), 404, "");
}

static void origin_tls_name_is_verified_instead_of_the_host(void **state)
{
    const char *certificate = scenario_certificate("origin", "DNS:app.test");
    struct mock_origin *origin = scenario_other_origin(certificate);
    const char *flags =
        scenario_text("--origin https://127.0.0.1:%u --origin-ca %s", origin->port, certificate);

    (void)state;
    scenario_begin_bare("%s --origin-tls-name app.test", flags);
    assert_reply(get("/none", ""), 404, "");
    scenario_begin_bare("%s --origin-tls-name other.test", flags);
    assert_reply(get("/none", ""), 502, "");
    server_await_note(scenario.server, "hostname mismatch", 1);
}

static void system_authorities_apply_without_origin_ca(void **state)
{
    const char *certificate = scenario_certificate("origin", "DNS:localhost");
    struct mock_origin *origin = scenario_other_origin(certificate);

    (void)state;
    scenario_begin_bare("--origin https://localhost:%u", origin->port);
    assert_reply(get("/none", ""), 502, "");
    server_await_note(scenario.server, "signed certificate", 1);

    /* This is how OpenSSL is told where the system keeps them. */
    assert_int_equal(setenv("SSL_CERT_FILE", certificate, 1), 0);
    scenario_begin_bare("--origin https://localhost:%u", origin->port);
    assert_int_equal(unsetenv("SSL_CERT_FILE"), 0);
    assert_reply(get("/none", ""), 404, "");
}

/* ---- Addresses ---- */

static void origin_may_be_a_unix_socket(void **state)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    (void)state;
    strncpy(address.sun_path, folder_path(scenario_folder(), "origin.sock"),
            sizeof address.sun_path - 1);
    scenario_begin_bare("--threads 1 --origin unix:%s", address.sun_path);
    assert_reply(get("/a", ""), 502, "");

    assert_int_equal(bind(fd, (struct sockaddr *)&address, sizeof address), 0);
    struct mock_origin *origin = mock_origin_on_socket(fd, NULL);
    struct page *page = says(origin, "/a", .fields = FRESH, .size = MIB);
    assert_miss("/a", "");
    assert_hit("/a", "");
    assert_reply(ask_raw("GET /a HTTP/1.0\r\n\r\n"), 200, "");
    assert_contains(last_request(page), "Host: localhost\r\n");
    assert_int_equal(origin->connections, 1);
    mock_origin_free(origin);
}

static void origin_may_have_only_an_ipv6_address(void **state)
{
    const char *certificate = scenario_certificate("origin", "IP:::1,DNS:app.localhost");
    uint16_t port = 0;
    int refusing_ipv4 = loopback_bind(&port);
    struct sockaddr_in6 address = {AF_INET6, htons(port), .sin6_addr = IN6ADDR_LOOPBACK_INIT};
    int fd = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);

    (void)state;
    if (bind(fd, (struct sockaddr *)&address, sizeof address) < 0)
        skip();

    struct mock_origin *origin = mock_origin_on_socket(fd, certificate);
    for (unsigned is_named = 0; is_named < 2; is_named++) {
        scenario_begin_bare("--origin https://%s:%u --origin-ca %s",
                            is_named ? "app.localhost" : "[::1]", port, certificate);
        assert_reply(get("/none", ""), 404, "");
    }
    mock_origin_free(origin);
    close(refusing_ipv4);
}

/* ---- Early answers ---- */

static const char *upload_file(void)
{
    const char *path = folder_path(scenario_folder(), "upload");
    FILE *file = fopen(path, "we");

    assert_non_null(file);
    for (uint64_t at = 0; at < 8 * MIB; at += WIRE_BYTES)
        assert_int_equal(fwrite(generated_at(1, at), WIRE_BYTES, 1, file), 1);
    assert_int_equal(fclose(file), 0);
    return path;
}

static void refusal_of_an_upload_reaches_the_client_despite_a_reset(void **state)
{
    const char *path = upload_file();

    (void)state;
    for (unsigned uses_tls = 0; uses_tls < 2; uses_tls++) {
        struct mock_origin *origin = begin_with_origin(uses_tls);

        says(origin, "/a", .raw = "HTTP/1.1 413 No\r\nContent-Length: 2\r\n\r\nno",
             .ignores_upload = true);
        for (unsigned round = 0; round < 10; round++)
            assert_ran(scenario_run(CURL "-i -H Expect: -T %s http://127.0.0.1:%u/a", path,
                                    scenario.server->http),
                       "HTTP/1.1 413");
        assert_ran(scenario_run(CURL "-i --http2-prior-knowledge -T %s http://127.0.0.1:%u/a", path,
                                scenario.server->http),
                   "HTTP/2 413");
    }
}

static void upload_goes_on_after_an_early_success(void **state)
{
    const char *path = upload_file();

    (void)state;
    scenario_begin();
    for (unsigned i = 0; i < 4; i++) {
        bool is_chunked = i / 2;
        unsigned status = i % 2 ? 202 : 204;
        struct page *page =
            origin_says("/a", .status = status, .size = i % 2 ? 20 : 0, .ignores_upload = true);
        struct http_client *client =
            begin_request("POST /a", is_chunked ? "Version: 1\r\nTransfer-Encoding: chunked\r\n"
                                                : "Version: 1\r\nContent-Length: 8388608\r\n");

        assert_reply(read_reply(client), status, "");
        send_upload(client, 0, 8 * MIB, is_chunked);
        client_send(client, "%s", is_chunked ? "0\r\n\r\n" : "");
        client_close(client);
        await(page->uploaded_bytes == 8 * MIB);

        assert_ran(scenario_run("nghttp -v -t 60 %s -H version:1 -d %s http://127.0.0.1:%u/a",
                                is_chunked ? "--no-content-length" : "-n", path,
                                scenario.server->http),
                   scenario_text(":status: %u", status));
        await(page->uploaded_bytes == 16 * MIB);
    }
}

static void early_success_invalidates_again_when_the_upload_ends(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .status = 202, .ignores_upload = true);
    struct http_client *client = begin_request("PUT /a", "Version: 1\r\nContent-Length: 100\r\n");
    assert_reply(read_reply(client), 202, "");

    origin_says("/a", .fields = FRESH, .size = 9);
    assert_reply(get("/a", ""), 200, "miss");
    await(strstr(get("/a", "")->head, "weir; hit"));

    origin_says("/a", .fields = FRESH, .size = 9, .version = 2);
    send_upload(client, 0, 100, false);
    assert_true(is_closed(client));
    assert_int_equal(get("/a", "")->version, 2);
}

/* Begins POST / on stream 1, and sends none of its body. */
static struct http_client *begin_http_2_upload(void)
{
    static const char opening[] = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
                                  "\0\0\0\4\0\0\0\0\0"
                                  "\0\0\6\1\4\0\0\0\1\x83\x86\x84\1\1h";
    struct http_client *client = client_connect(scenario.server->http);

    assert_true(wire_send(&client->wire, opening, sizeof opening - 1));
    return client;
}

/* Returns the last byte of the next frame of that type. */
static uint8_t hear_frame(struct http_client *client, uint8_t type)
{
    uint8_t head[9];
    uint8_t last = 0;

    do {
        assert_true(wire_read(&client->wire, head, sizeof head));
        for (unsigned left = head[1] * 256U + head[2]; left; left--)
            assert_true(wire_read(&client->wire, &last, 1));
    } while (head[3] != type);
    return last;
}

static void http_2_stream_does_not_outlive_an_early_answer(void **state)
{
    enum { HEADERS = 1, RST_STREAM = 3, NO_ERROR = 0 };

    (void)state;
    scenario_begin_with("--client-timeout 1h --drain-timeout 1h");
    origin_says("/", .status = 413, .size = 20, .ignores_upload = true);
    struct http_client *client = begin_http_2_upload();
    (void)hear_frame(client, HEADERS);
    assert_int_equal(hear_frame(client, RST_STREAM), NO_ERROR);

    /* After a success the stream waits for the upload, but only while its client could send it. */
    origin_says("/", .status = 202, .ignores_upload = true);
    client = begin_http_2_upload();
    (void)hear_frame(client, HEADERS);
    assert_int_equal(shutdown(client->wire.fd, SHUT_WR), 0);
    (void)hear_frame(client, RST_STREAM);
    server_stop(scenario.server);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(connection_that_closes_or_speaks_while_idle_is_dropped),
        scenario_test(connection_that_might_carry_stray_bytes_is_not_reused),
        scenario_test(request_that_crosses_a_close_is_repeated_only_if_harmless),
        scenario_test(origin_must_have_a_certificate_for_its_name),
        scenario_test(sighup_reloads_the_authorities),
        scenario_test(origin_tls_name_is_verified_instead_of_the_host),
        scenario_test(system_authorities_apply_without_origin_ca),
        scenario_test(origin_may_be_a_unix_socket),
        scenario_test(origin_may_have_only_an_ipv6_address),
        scenario_test(early_success_invalidates_again_when_the_upload_ends),
        scenario_test(refusal_of_an_upload_reaches_the_client_despite_a_reset),
        scenario_test(upload_goes_on_after_an_early_success),
        scenario_test(http_2_stream_does_not_outlive_an_early_answer),
    };

    return scenarios_run_on_both_pollers(tests, COUNT_OF(tests));
}
