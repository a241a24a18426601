/* Whose response may be shared, and who the client is behind a proxy. */
#include "edge/http/protocol/forwarded.h"
#include "tests/support/http_scenario.h"

#define COOKIE "Cookie: session=first\r\n"
#define OLD "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT\r\n"

/* Whether the answer to a request with a cookie is stored, even if only to be revalidated. */
static bool is_stored_despite_cookie(const char *response_fields)
{
    static unsigned count;
    const char *path = scenario_text("/page%u", ++count);

    origin_says(path, .fields = response_fields, .size = 9);
    assert_reply(get(path, COOKIE), 200, "uri-miss");
    await_idle();
    return !strstr(assert_reply(get(path, ""), 200, "")->head, "uri-miss");
}

static void answer_to_a_cookie_is_stored_only_with_explicit_freshness(void **state)
{
    (void)state;
    scenario_begin_with("--default-ttl 1000s");
    assert_true(is_stored_despite_cookie(FRESH));
    assert_true(is_stored_despite_cookie("Cache-Control: public\r\n" OLD));
    assert_true(is_stored_despite_cookie("CDN-Cache-Control: max-age=1000\r\n"));
    assert_true(is_stored_despite_cookie("Expires: Fri, 01 Jan 2100 00:00:00 GMT\r\n"));

    assert_false(is_stored_despite_cookie(""));
    assert_false(is_stored_despite_cookie(OLD));
    assert_false(is_stored_despite_cookie("Expires: 0\r\n" OLD));
    assert_false(is_stored_despite_cookie("Cache-Control: no-cache\r\n" OLD));
    assert_false(is_stored_despite_cookie("Cache-Control: max-age=0\r\n" OLD));
    assert_false(is_stored_despite_cookie("Cache-Control: stale-while-revalidate=99\r\n"));
}

static void waiting_request_does_not_get_the_answer_to_a_cookie(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = OLD, .size = 9, .holds_head = true);
    struct http_client *first = begin_request("GET /a", COOKIE);
    await(page->requests == 1);

    struct http_client *second = begin_request("GET /a", "");
    usleep(50000);
    page->is_released = true;
    assert_reply(read_reply(first), 200, "");
    assert_null(strstr(assert_reply(read_reply(second), 200, "")->head, "collapsed"));
    assert_int_equal(page->requests, 2);
}

static void revalidation_with_a_cookie_neither_refreshes_nor_removes(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = OLD "Age: 100000\r\n", .fields_of_304 = OLD, .size = 9);
    assert_miss("/a", "");
    await_idle();
    assert_reply(get("/a", COOKIE), 200, "fwd=stale; fwd-status=304");
    await_idle();
    assert_reply(get("/a", ""), 200, "fwd=stale; fwd-status=304");
    assert_hit("/a", COOKIE);
}

static void slice_fetched_with_a_cookie_is_not_stored(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = OLD, .size = 3 * MIB);
    assert_reply(get("/a", "Range: bytes=0-9\r\n"), 206, "stored");
    await_idle();
    assert_reply(get("/a", COOKIE "Range: bytes=2000000-2000009\r\n"), 206, "fwd=partial");
    await_idle();
    assert_reply(get("/a", "Range: bytes=2000000-2000009\r\n"), 206, "fwd=partial");
    assert_int_equal(page->requests, 3);
}

/* ---- Behind a proxy ---- */

static void check_client(const char *peer_text, const char *fields, const char *expected,
                         bool is_allowed)
{
    struct subnets proxies = {0};
    struct subnets allowed = {0};
    struct address peer;

    assert_int_equal(subnets_add(&proxies, "127.0.0.0/30"), 0);
    assert_int_equal(subnets_add(&allowed, "127.0.0.1"), 0);
    assert_int_equal(subnets_add(&allowed, "192.0.2.0/24"), 0);
    assert_int_equal(address_parse(scenario_text("%s:1", peer_text), &peer), 0);

    struct address client = forwarded_client(&proxies, &peer, view_of(fields));
    assert_string_equal(address_format_host(&client).text, expected);
    assert_int_equal(forwarded_client_is_among(&allowed, &proxies, &peer, view_of(fields)),
                     is_allowed);
}

static void client_is_the_last_address_that_is_no_proxy(void **state)
{
    static const struct {
        const char *fields;
        const char *client;
        bool is_allowed;
    } cases[] = {
        {"", "127.0.0.1", true},
        {"X-Forwarded-For: 192.0.2.1:4711, 127.0.0.2\r\n", "192.0.2.1", true},
        {"X-Forwarded-For: 192.0.2.1, 203.0.113.9\r\n", "203.0.113.9", false},
        {"X-Forwarded-For: 192.0.2.1\r\nx-forwarded-for: 2001:db8::1\r\n", "2001:db8::1", false},
        {"X-Forwarded-For: 192.0.2.1, unknown\r\n", "127.0.0.1", false},
        {"X-Forwarded-For: 127.0.0.2\r\n", "127.0.0.2", false},
        {"X-Real-IP: 203.0.113.9\r\n", "203.0.113.9", false},
        {"Forwarded: proto=http;For=\"[2001:db8::1]:80\"\r\n", "2001:db8::1", false},
        {"Forwarded: for=192.0.2.1;by=_a\r\n", "192.0.2.1", true},
        {"Forwarded: for=192.0.2.1;a=\", for=203.0.113.9\r\n", "203.0.113.9", false},
        {"X-Forwarded-For: 192.0.2.1\r\nForwarded: for=203.0.113.9\r\n", "192.0.2.1", false},
    };

    (void)state;
    scenario_begin();
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        check_client("127.0.0.1", cases[i].fields, cases[i].client, cases[i].is_allowed);
    check_client("127.0.0.9", "X-Forwarded-For: 192.0.2.1\r\n", "127.0.0.9", false);
}

static void log_and_purges_see_the_forwarded_client(void **state)
{
    (void)state;
    scenario_begin_with("--trust-from 127.0.0.1 --purge-from 127.0.0.1 --access-log %s",
                        folder_path(scenario_folder(), "forwarded.log"));
    origin_says("/a", .fields = FRESH, .size = 9);
    assert_miss("/a", "X-Forwarded-For: 203.0.113.8\r\n");
    assert_reply(ask("PURGE /a", "X-Forwarded-For: 203.0.113.9\r\n"), 403, "");
    assert_hit("/a", "");
    assert_reply(ask("PURGE /a", ""), 200, "");
    server_stop(scenario.server);

    const char *log = folder_read(scenario_folder(), "forwarded.log", NULL);
    assert_contains(log, "203.0.113.8 - ");
    assert_contains(log, "203.0.113.9 - ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(answer_to_a_cookie_is_stored_only_with_explicit_freshness),
        scenario_test(waiting_request_does_not_get_the_answer_to_a_cookie),
        scenario_test(revalidation_with_a_cookie_neither_refreshes_nor_removes),
        scenario_test(slice_fetched_with_a_cookie_is_not_stored),
        scenario_test(client_is_the_last_address_that_is_no_proxy),
        scenario_test(log_and_purges_see_the_forwarded_client),
    };

    return scenarios_run(tests);
}
