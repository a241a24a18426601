/* Purges, restarts, what an operator sees, and configuration files. */
#include <fcntl.h>
#include <netinet/in.h>
#include <regex.h>
#include <signal.h>

#include "tests/support/http_scenario.h"

static const struct {
    const char *line;
    const char *fields;
} purges[] = {
    {"PURGE /a", ""},
    {"PURGE /", "Surrogate-Key: unknown second\r\n"},
    {"PURGE *", ""},
};

#define TAGGED "Surrogate-Key: first second\r\n"

static void purge(size_t way)
{
    assert_reply(ask_admin(purges[way].line, purges[way].fields), 200, "");
}

static void begin_on_a_device(void)
{
    scenario_begin_with("--devices %s --device-size 64M", folder_path(scenario_folder(), "a"));
}

/* ---- Purges ---- */

static void purge_takes_every_variant_and_slice_and_no_more(void **state)
{
    static const char *const requests[] = {"Color: red\r\n", "Color: blue\r\n",
                                           "Color: green\r\nRange: bytes=1048570-1048580\r\n"};

    (void)state;
    scenario_begin();
    origin_says("/b", .fields = FRESH "Surrogate-Key: first\r\n", .size = 9);
    assert_miss("/b", "");

    for (unsigned way = 0; way <= COUNT_OF(purges); way++) {
        origin_says("/a", .fields = FRESH TAGGED "Vary: Color\r\n", .size = MIB + 9,
                    .version = way + 1);
        for (size_t i = 0; i < COUNT_OF(requests); i++) {
            assert_int_equal(get("/a", requests[i])->version, way + 1);
            await_idle();
            assert_contains(get("/a", requests[i])->head, "weir; hit");
        }
        if (way < COUNT_OF(purges)) {
            assert_hit("/b", "");
            purge(way);
        }
    }
    assert_miss("/b", "");
}

static void hot_body_goes_with_each_purge_and_change(void **state)
{
    (void)state;
    scenario_begin();
    for (unsigned way = 0; way <= COUNT_OF(purges) + 2; way++) {
        origin_says("/a", .fields = FRESH TAGGED, .size = 50000, .version = way + 1);
        if (way > COUNT_OF(purges) + 1)
            assert_reply(get("/a", "Cache-Control: no-cache\r\n"), 200, "fwd=request");
        else if (way > COUNT_OF(purges))
            assert_reply(ask("POST /a", ""), 200, "");
        else if (way)
            purge(way - 1);

        for (unsigned i = 0; i < 4; i++) {
            await_idle();
            assert_int_equal(assert_reply(get("/a", ""), 200, "")->version, way + 1);
        }
        assert_true(metric("weir_http_hot_bytes") >= 50000);
    }
}

static void purge_beats_a_fetch_in_flight(void **state)
{
    (void)state;
    scenario_begin();
    for (size_t i = 0; i < 2 * COUNT_OF(purges); i++) {
        purge(0);
        struct page *page = origin_says("/a", .fields = FRESH TAGGED, .size = 400000,
                                        .holds_head = i % 2, .holds_at = 300000);
        struct http_client *early = begin_request("GET /a", "");
        await(page->requests);

        origin_says("/a", .fields = FRESH TAGGED, .size = 400000, .version = 2);
        purge(i / 2);
        struct http_client *late = begin_request("GET /a", "");
        if (!page->script.holds_head)
            read_reply_until(late, 0);
        page->is_released = true;

        assert_int_equal(assert_reply(read_reply(late), 200, "")->version, 2);
        assert_int_equal(assert_reply(read_reply(early), 200, "")->version, 1);
        await_idle();
        assert_int_equal(assert_reply(get("/a", ""), 200, "")->version, 2);
    }
}

static void followers_of_a_purged_fetch_share_one_new_fetch(void **state)
{
    struct http_client *followers[6];

    (void)state;
    scenario_begin();
    struct page *old = origin_says("/a", .fields = FRESH TAGGED, .size = 99, .holds_at = 9);
    read_reply_until(begin_request("GET /a", ""), 9);
    struct page *page =
        origin_says("/a", .fields = FRESH TAGGED, .size = 99, .holds_at = 9, .version = 2);
    purge(1);

    for (size_t i = 0; i < COUNT_OF(followers); i++)
        followers[i] = begin_request("GET /a", "");
    for (size_t i = 0; i < COUNT_OF(followers); i++)
        assert_int_equal(read_reply_until(followers[i], 9)->version, 2);
    assert_int_equal(old->requests + page->requests, 2);
}

static void public_listener_purges_only_for_those_listed(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = 9);
    assert_miss("/a", "");
    assert_reply(ask("PURGE /a", ""), 403, "");
    assert_hit("/a", "");

    scenario_begin_with("--purge-from 127.0.0.2/31 --trust-from 127.0.0.1");
    struct page *page = origin_says("/a", .fields = FRESH, .size = 9);
    assert_miss("/a", "X-Forwarded-For: 127.0.0.2\r\n");
    assert_contains(last_request(page), "X-Forwarded-For: 127.0.0.2, 127.0.0.1\r\n");
    assert_reply(ask("PURGE /a", "X-Forwarded-For: 127.0.0.2, 127.0.0.4\r\n"), 403, "");
    assert_hit("/a", "");
    assert_ran(scenario_run(CURL "--interface 127.0.0.3 -X PURGE -H Host:%s http://127.0.0.1:%u/a",
                            scenario.host, scenario.server->http),
               "purged");
    assert_miss("/a", "");

    /* As people type it: with the admin listener's own address. */
    snprintf(scenario.host, sizeof scenario.host, "127.0.0.1:%u", scenario.server->http);
    assert_miss("/a", "");
    assert_hit("/a", "");
    assert_ran(scenario_run(CURL "-X PURGE http://127.0.0.1:%u/a", scenario.server->admin),
               "purged");
    assert_miss("/a", "");
}

static void fetch_pages(const char *name, unsigned count, const char *status)
{
    for (unsigned i = 0; i < count; i++) {
        const char *path = scenario_text("/%s%u", name, i);

        origin_says(path, .fields = FRESH, .size = i % 2 ? 900000 : 100000);
        assert_reply(get(path, ""), 200, status);
    }
    await_idle();
}

static void full_cache_takes_new_responses_after_a_purge_of_everything(void **state)
{
    (void)state;
    for (int is_shared = 0; is_shared < 2; is_shared++) {
        scenario_begin_with("--devices %s --device-size 24M --memory 8M --admission ghost %s",
                            folder_path(scenario_folder(), is_shared ? "shared" : "alone"),
                            is_shared ? "--memcached 127.0.0.1:0" : "");
        fetch_pages("old", 100, "miss");
        assert_true(metric("weir_rejected_objects_total") > 0);

        assert_reply(ask_admin("PURGE *", ""), 200, "");
        assert_int_equal(metric("weir_objects") > 0, is_shared);
        fetch_pages("new", 20, "miss");
        fetch_pages("new", 20, "weir; hit");
    }
}

/* ---- Restarts ---- */

static void restarts_are_warm_and_purges_outlast_a_kill(void **state)
{
    (void)state;
    begin_on_a_device();
    origin_says("/a", .fields = FRESH TAGGED "Vary: Color\r\n", .size = 300000);
    origin_says("/b", .fields = FRESH, .size = 9);
    assert_miss("/b", "");

    /* The last takes everything, and is the only one tried under a sanitizer. */
    for (size_t way = TEST_STRIDE > 1 ? COUNT_OF(purges) - 1 : 0; way < COUNT_OF(purges); way++) {
        assert_miss("/a", "");
        server_stop(scenario.server);
        server_start_again(scenario.server);
        assert_hit("/a", "");
        assert_hit("/b", "");

        purge(way);
        server_kill(scenario.server);
        server_start_again(scenario.server);
    }
    assert_miss("/a", "");
    assert_miss("/b", "");
}

static void quiet_cache_is_warm_after_a_kill_but_for_what_was_under_way(void **state)
{
    (void)state;
    begin_on_a_device();
    origin_says("/whole", .fields = FRESH, .size = 5000);
    origin_says("/part", .fields = FRESH, .size = 4 * MIB, .holds_at = 3 * MIB);

    uint64_t written = metric("weir_flash_bytes_written_total");
    assert_miss("/whole", "");
    await(metric("weir_flash_bytes_written_total") > written + 5000);
    read_reply_until(begin_request("GET /part", ""), 3 * MIB);

    /* The writes may have only begun, and a purge waits for them. */
    purge(0);
    server_kill(scenario.server);
    server_start_again(scenario.server);
    mock_origin_release(scenario.origin);
    assert_hit("/whole", "");
    assert_int_equal(assert_miss("/part", "")->size, 4 * MIB);
}

static void serves_through_lost_devices(void **state)
{
    (void)state;
    scenario_begin_with("--devices %s --device-size 32M", folder_devices(scenario_folder(), 3));
    struct page *page = origin_says("/a", .fields = FRESH, .size = 3 * MIB);
    assert_miss("/a", "");
    assert_string_equal(ask_admin("GET /health", "")->text, "ok\n");

    server_stop(scenario.server);
    assert_int_equal(unlink(folder_path(scenario_folder(), "a")), 0);
    server_start_again(scenario.server);
    assert_hit("/a", "");
    assert_int_equal(page->requests, 1);

    assert_int_equal(truncate(folder_path(scenario_folder(), "b"), 0), 0);
    assert_int_equal(truncate(folder_path(scenario_folder(), "c"), 0), 0);
    for (unsigned i = 0; i < 3; i++) {
        assert_int_equal(assert_reply(get("/a", ""), 200, "")->size, 3 * MIB);
        assert_reply(get(scenario_text("/a?%u", i), ""), 200, "");
    }
    assert_reply(ask_admin("GET /health", ""), 200, "");
    server_kill(scenario.server);
}

static void health_tells_of_a_missing_device(void **state)
{
    (void)state;
    scenario_begin_with("--devices %s --device-size 32M", folder_devices(scenario_folder(), 3));
    server_stop(scenario.server);
    server_free(scenario.server);
    scenario.server = server_start("--memcached 0 --admin 0 --memory 32M --devices %s",
                                   folder_devices(scenario_folder(), 2));
    assert_contains(assert_reply(ask_admin("GET /health", ""), 200, "")->text, "degraded");
}

/* ---- What an operator sees ---- */

static void a_fetch_that_fails_counts_as_a_miss(void **state)
{
    const char *misses = "weir_http_requests_total{result=\"miss\"}";

    (void)state;
    scenario_begin();
    origin_says("/a", .raw = "nonsense\r\n\r\n");
    uint64_t before = metric(misses);
    assert_reply(get("/a", ""), 502, "");
    await(metric(misses) == before + 1);
}

static void assert_lines_match(const char *text, const char *pattern)
{
    regex_t expression;

    assert_int_equal(regcomp(&expression, pattern, REG_EXTENDED | REG_NOSUB), 0);
    for (size_t size; *text; text += size + 1) {
        size = strcspn(text, "\n");
        if (!text[size] || regexec(&expression, scenario_text("%.*s", (int)size, text), 0, NULL, 0))
            fail_msg("this line is malformed: %.*s", (int)size, text);
    }
    regfree(&expression);
}

static void admin_pages_tell_what_happened(void **state)
{
    (void)state;
    scenario_begin_with("--devices %s --device-size 32M",
                        folder_path(scenario_folder(), "<b>\"\xff"));
    origin_says("/a", .fields = FRESH, .size = 1000);
    assert_miss("/a", "");
    for (unsigned i = 0; i < 3; i++)
        assert_hit("/a", "");

    assert_int_equal(metric("weir_http_requests_total{result=\"hit\"}"), 3);
    assert_int_equal(metric("weir_http_requests_total{result=\"miss\"}"), 1);
    assert_int_equal(metric("weir_http_sent_bytes_total"), 4000);
    assert_int_equal(metric("weir_http_origin_bytes_total"), 1000);
    assert_lines_match(ask_admin("GET /metrics", "")->text,
                       "^(# (HELP|TYPE) weir_[a-z0-9_]+ .+|"
                       "weir_[a-z0-9_]+(([{,][a-z]+=\"([]-~ !#-[]|\\\\[\"\\])*\")+\\})? [0-9.]+)$");

    const char *page = assert_reply(ask_admin("GET /", ""), 200, "text/html")->text;
    assert_contains(page, "Hit ratio<td>75.0%");
    assert_contains(page, "Written to flash");
    assert_contains(page, "<td>active");
    assert_null(strstr(page, "<b>\""));

    assert_reply(ask_admin("GET /a", ""), 404, "");
    assert_reply(ask_admin("POST /metrics", ""), 405, "");
    assert_reply(get("/metrics", ""), 404, "fwd-status=404");
}

static void admin_pages_forecast_once_there_are_enough_requests(void **state)
{
    static const char *const sizes[] = {"0.5x", "2x", "4x"};

    (void)state;
    scenario_begin_with("--memory 8M");
    origin_says("/a", .fields = FRESH, .size = 10);
    assert_null(strstr(ask_admin("GET /metrics", "")->text, "weir_expected_hit_ratio{"));
    assert_contains(ask_admin("GET /", "")->text, "not known yet");

    /* Each URL is asked for four times or more, and all of them fit at any of the sizes. */
    struct http_client *client = client_connect(scenario.server->http);
    for (unsigned i = 0; i < 2000 || strstr(ask_admin("GET /", "")->text, "not known yet"); i++) {
        assert_true(i < 10000);
        send_request(client, scenario_text("GET /a?%u", i % 500), "");
        assert_reply(read_reply(client), 200, "");
    }

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        const char *name = scenario_text("weir_expected_hit_ratio{size=\"%s\"} ", sizes[i]);
        const char *line = strstr(ask_admin("GET /metrics", "")->text, name);

        assert_non_null(line);
        assert_in_range(100 * strtod(line + strlen(name), NULL), 50, 99);
    }
}

static void access_log_keeps_text_as_text_and_is_reopened(void **state)
{
    const char *path = folder_path(scenario_folder(), "log");

    (void)state;
    scenario_begin_with("--access-log %s", path);
    origin_says("/a", .size = 12);
    assert_miss("/a?\"\xff", "Referer: from\r\nUser-Agent: \" 200 \\\tx\r\n");
    assert_reply(ask_raw("GET /\x1b[2J\r HTTP/1.1\r\nHost: a\r\n\r\n"), 400, "");
    await(strstr(folder_read(scenario_folder(), "log", NULL), "\" 400 ") &&
          strstr(folder_read(scenario_folder(), "log", NULL), "from"));

    assert_int_equal(rename(path, folder_path(scenario_folder(), "log.1")), 0);
    server_signal(scenario.server, SIGHUP);
    server_await_note(scenario.server, "reopened", 2);
    assert_miss("/a?later", "");
    server_stop(scenario.server);

    const char *older = folder_read(scenario_folder(), "log.1", NULL);
    assert_lines_match(older,
                       "^127\\.0\\.0\\.1 - - \\[[0-9]{2}/[A-Za-z]{3}/[0-9:]{13} [-+][0-9]{4}] "
                       "\"[ !#-~]+\" [0-9]{3} [0-9]+ \"[ !#-~]+\" \"[ !#-~]+\"$");
    assert_contains(older,
                    "\"GET /a?\\x22\\xFF HTTP/1.1\" 200 12 \"from\" \"\\x22 200 \\x5C\\x09x\"\n");
    assert_null(strstr(older, "later"));
    assert_contains(folder_read(scenario_folder(), "log", NULL), "/a?later");
}

/* ---- Configuration ---- */

static void listens_on_ipv6(void **state)
{
    struct sockaddr_in6 loopback = {.sin6_family = AF_INET6, .sin6_addr = IN6ADDR_LOOPBACK_INIT};
    int fd = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool has_ipv6 = fd >= 0 && bind(fd, (struct sockaddr *)&loopback, sizeof loopback) == 0;

    (void)state;
    if (fd >= 0)
        close(fd);
    if (!has_ipv6)
        skip();

    scenario_begin_with("--listen-tls [::1]:0 --tls-certificate %s --purge-from ::1",
                        scenario_certificate("usual", "IP:::1"));
    struct page *page = origin_says("/a", .fields = FRESH, .data = "six", .size = 3);
    const char *curl =
        scenario_text(CURL "-g -D - --cacert %s https://[::1]:%u/a",
                      folder_path(scenario_folder(), "usual"), scenario.server->https);

    assert_ran(scenario_run("%s", curl), "six");
    assert_contains(last_request(page), "X-Forwarded-For: ::1\r\n");
    await_idle();
    assert_ran(scenario_run("%s", curl), "weir; hit");
    assert_ran(scenario_run("%s -X PURGE", curl), " 200");
    assert_ran(scenario_run("%s", curl), "uri-miss");
}

static const struct run *check(const char *text)
{
    return scenario_run(WEIR_PROGRAM " serve --check --config %s",
                        folder_write_text(scenario_folder(), "weir.conf", text));
}

static void check_accepts_files_as_people_save_them_and_locates_mistakes(void **state)
{
#define START "listen = 127.0.0.1:0\norigin = http://127.0.0.1:1\n"
    static const char *const mistakes[][2] = {
        {START "lisen = 1\n", "weir.conf:3: "},
        {START "default_ttl = soon\n", "weir.conf:3: default_ttl=soon"},
        {START "purge_from = 127.0.0.0/33\n", "weir.conf:3: purge_from"},
        {START "[a.test]\nthreads = 2\n", "weir.conf:4: threads is for the whole server"},
        {START "[a.test]\n[A.test]\n", "weir.conf:4: "},
        {START "origin = ftp://127.0.0.1\n", "weir.conf:3: origin"},
        {START "listen_tls = 0\ntls_certificate = /dev/null/absent\n", "/dev/null/absent"},
        {START "memory = 1M\nobjects = 100000000\n", "memory"},
        {START "access_log = \"/dev/null/a #1\"\n", "log /dev/null/a #1: "},
        {"listen = 0\n[a.test]\n", "weir.conf:2: this section has no origin"},
    };

    (void)state;
    assert_ran(
        check(scenario_text("\xef\xbb\xbf# edge\r\n\r\nListen 127.0.0.1:0\r\ndevices = %s\r\n"
                            "[a.test, *.a.test]\r\n\torigin = \"http://127.0.0.1:1/\" ; a\r\n"
                            "default-ttl=\xc2\xa0"
                            "5m",
                            folder_path(scenario_folder(), "a"))),
        "valid");
    assert_int_equal(folder_count(scenario_folder()), 1);

    for (size_t i = 0; i < COUNT_OF(mistakes); i += TEST_STRIDE) {
        const struct run *run = check(mistakes[i][0]);

        assert_in_range(run->status, 1, 2);
        assert_contains(run->err, mistakes[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(purge_takes_every_variant_and_slice_and_no_more),
        scenario_test(hot_body_goes_with_each_purge_and_change),
        scenario_test(purge_beats_a_fetch_in_flight),
        scenario_test(followers_of_a_purged_fetch_share_one_new_fetch),
        scenario_test(public_listener_purges_only_for_those_listed),
        scenario_test(full_cache_takes_new_responses_after_a_purge_of_everything),
        scenario_test(restarts_are_warm_and_purges_outlast_a_kill),
        scenario_test(quiet_cache_is_warm_after_a_kill_but_for_what_was_under_way),
        scenario_test(serves_through_lost_devices),
        scenario_test(admin_pages_tell_what_happened),
        scenario_test(admin_pages_forecast_once_there_are_enough_requests),
        scenario_test(access_log_keeps_text_as_text_and_is_reopened),
        scenario_test(health_tells_of_a_missing_device),
        scenario_test(a_fetch_that_fails_counts_as_a_miss),
        scenario_test(listens_on_ipv6),
        scenario_test(check_accepts_files_as_people_save_them_and_locates_mistakes),
    };

    return scenarios_run(tests);
}
