/* Unix sockets, and the PROXY protocol. */
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "edge/net/proxy_protocol.h"
#include "tests/support/http_scenario.h"

#define V2 "\r\n\r\n\0\r\nQUIT\n"
#define REQUEST "GET /a HTTP/1.1\r\nHost: a\r\n\r\n"

static const char *file(const char *name)
{
    return folder_path(scenario_folder(), name);
}

static void each_protocol_is_served_on_a_unix_socket(void **state)
{
    const char *http = file("http");
    const char *admin = file("admin");
    (void)state;

    scenario_begin_with("--listen unix:%s --admin unix:%s --memcached unix:%s", http, admin,
                        file("mc"));
    struct page *page = origin_says("/a", .fields = FRESH, .size = 10);

    assert_ran(scenario_run(CURL "-i --unix-socket %s http://a/a", http), "fwd=uri-miss");
    assert_contains(last_request(page), "X-Forwarded-For: 127.0.0.1\r\n");
    assert_ran(scenario_run(CURL "-X PURGE --unix-socket %s http://a/a", admin), "purged //a/a");
    assert_ran(scenario_run("memcstat --binary --servers=%s", file("mc")), "curr_items");

    /* A second server neither takes the socket nor removes it. */
    assert_contains(scenario_run(WEIR_PROGRAM " serve --memcached unix:%s", http)->err, "in use");
    assert_ran(scenario_run(CURL "--unix-socket %s http://a/health", admin), "ok");

    server_kill(scenario.server);
    assert_int_equal(access(http, F_OK), 0);
    server_start_again(scenario.server);
    assert_ran(scenario_run(CURL "-i --unix-socket %s http://a/a", http), "200 OK");
    server_stop(scenario.server);
    assert_int_equal(access(http, F_OK), -1);
}

static void a_bad_socket_path_is_refused_and_no_file_is_lost(void **state)
{
    const char *precious = folder_write_text(scenario_folder(), "precious", "text");
    struct stat status;
    (void)state;

    assert_contains(scenario_run(WEIR_PROGRAM " serve --memcached unix:%s", precious)->err,
                    scenario_text("cannot listen on unix:%s", precious));
    assert_true(stat(precious, &status) == 0 && status.st_size == 4);
    assert_contains(
        scenario_run(WEIR_PROGRAM " serve --memcached unix:%s", scenario_repeat("x", 108))->err,
        "1 to 107 bytes");
}

/* Sends the header and a request, the first `cut` bytes apart from the rest. */
static const struct message *ask_after(struct string_view header, size_t cut)
{
    struct http_client *client = client_connect(scenario.server->http);
    char input[PROXY_HEADER_MAX_BYTES + 64];
    size_t size = (size_t)(stpcpy(mempcpy(input, header.at, header.size), REQUEST) - input);

    assert_true(wire_send(&client->wire, input, cut));
    usleep(cut ? 2000 : 0);
    (void)wire_send(&client->wire, input + cut, size - cut);
    return read_reply(client);
}

static void the_proxy_header_names_the_client(void **state)
{
    static const char longest[PROXY_HEADER_MAX_BYTES] = V2 "\x21\x11\x0f\xf0\x0a\0\0\x07";
    const struct {
        struct string_view header;
        const char *client;
    } cases[] = {
        {VIEW("PROXY TCP4 203.0.113.9 192.0.2.1 65535 80\r\n"), "203.0.113.9"},
        {VIEW("PROXY TCP6 2001:db8::1 ::1 1 443\r\n"), "2001:db8::1"},
        {VIEW("PROXY UNKNOWN\r\n"), "127.0.0.1"},
        {VIEW(V2 "\x21\x11\0\x0c\x0a\1\2\3HOSTppPP"), "10.1.2.3"},
        {VIEW(V2 "\x20\x11\0\x0c\x0a\1\2\3HOSTppPP"), "127.0.0.1"},
        {VIEW(V2 "\x21\x21\0\x24\x20\1\0\0\0\0\0\0\0\0\0\0\0\0\0\5the server hostsppPP"),
         "2001::5"},
        {{longest, sizeof longest}, "10.0.0.7"},
    };
    (void)state;

    scenario_begin_with("--proxy-protocol yes");
    struct page *page = origin_says("/a", .fields = PRIVATE, .size = 10);

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        for (size_t cut = 0; cut <= MIN(cases[i].header.size, 60); cut += 5) {
            assert_reply(ask_after(cases[i].header, cut), 200, "");
            assert_contains(last_request(page),
                            scenario_text("X-Forwarded-For: %s\r\n", cases[i].client));
        }
    }
}

static void a_missing_or_malformed_header_is_refused(void **state)
{
    const struct string_view headers[] = {
        VIEW(""),
        VIEW("PROXY TCP4 203.0.113.9 192.0.2.1 65536 80\r\n"),
        VIEW("PROXY TCP4 ::1 ::1 1 80\r\n"),
        VIEW("PROXY TCP4 10.0.0.1\0x 10.0.0.2 1 80\r\n"),
        VIEW("PROXY TCP4 10.0.0.1 10.0.0.2 1 80 more\r\n"),
        VIEW("PROXY TCP4 10.0.0.1 10.0.0.2 1 80\n"),
        view_of(scenario_text("PROXY UNKNOWN %s\r\n", scenario_repeat("x", 92))),
        VIEW(V2 "\x21\x11\0\x04host"),
        VIEW(V2 "\x31\x11\0\x0chostHOSTppPP"),
        VIEW(V2 "\x21\x11\x0f\xf1"),
    };
    (void)state;

    scenario_begin_with("--proxy-protocol yes --header-timeout 300ms");
    for (size_t i = 0; i < COUNT_OF(headers); i++)
        assert_contains(assert_reply(ask_after(headers[i], 0), 400, "")->text, "PROXY");
    assert_int_equal(metric("weir_bad_proxy_headers_total"), COUNT_OF(headers));

    struct http_client *slow = client_connect(scenario.server->http);
    client_send(slow, "PROXY TCP4");
    assert_true(is_closed(slow));
    assert_int_equal(scenario.origin->requests, 0);
}

static void only_trusted_proxies_may_send_the_header(void **state)
{
    (void)state;

    scenario_begin_with("--proxy-protocol yes --trust-from 10.0.0.0/8");
    assert_contains(
        assert_reply(ask_after(VIEW("PROXY TCP4 10.0.0.1 10.0.0.2 1 80\r\n"), 0), 403, "")->text,
        "trust_from");
}

/* HAProxy reaches Weir from 127.0.0.1, and its client comes from 127.0.0.9. */
static void haproxy_passes_its_client_on_in_both_versions_and_before_tls(void **state)
{
    const char *pem = scenario_certificate("server.pem", "IP:127.0.0.1");
    uint16_t ports[2];
    (void)state;

    scenario_begin_with("--proxy-protocol yes --listen-tls 0 --tls-certificate %s", pem);
    struct page *page = origin_says("/a", .fields = PRIVATE, .size = 10);
    int fds[] = {loopback_bind(&ports[0]), loopback_bind(&ports[1])};
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        assert_true(listen(fds[i], 8) == 0 && fcntl(fds[i], F_SETFD, 0) == 0);

    const char *config =
        scenario_text("global\n maxconn 16\ndefaults\n timeout connect 60s\n timeout client 60s\n "
                      "timeout server 60s\n"
                      "listen plain\n bind fd@%d\n server weir 127.0.0.1:%u send-proxy\n"
                      "listen tls\n bind fd@%d\n server weir 127.0.0.1:%u send-proxy-v2 "
                      "proxy-v2-options crc32c\n",
                      fds[0], scenario.server->http, fds[1], scenario.server->https);
    pid_t haproxy = daemon_start(
        (const char *[]){"/usr/sbin/haproxy", "-db", "-f",
                         folder_write_text(scenario_folder(), "haproxy.cfg", config), NULL},
        STDERR_FILENO);

    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        close(fds[i]);
        assert_ran(scenario_run(CURL "-i --interface 127.0.0.9 --cacert %s http%s://127.0.0.1:%u/a",
                                pem, i ? "s" : "", ports[i]),
                   " 200");
        assert_contains(last_request(page), "X-Forwarded-For: 127.0.0.9\r\n");
    }
    kill(haproxy, SIGKILL);
    assert_int_equal(waitpid(haproxy, NULL, 0), haproxy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(each_protocol_is_served_on_a_unix_socket),
        scenario_test(a_bad_socket_path_is_refused_and_no_file_is_lost),
        scenario_test(the_proxy_header_names_the_client),
        scenario_test(a_missing_or_malformed_header_is_refused),
        scenario_test(only_trusted_proxies_may_send_the_header),
        scenario_test(haproxy_passes_its_client_on_in_both_versions_and_before_tls),
    };
    return scenarios_run(tests);
}
