/* What each setting of a path rule does to requests and responses. */
#include "tests/support/configured.h"

#define TOP "memory = 32M\norigin = ORIGIN\n"
#define OLD "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT\r\n"

static void assert_never_hit(const char *target, const char *fields)
{
    for (int i = 0; i < 2; i++) {
        await_idle();
        assert_contains(get(target, fields)->head, "weir; fwd=");
    }
}

static void assert_ttl(const char *target, unsigned status, unsigned seconds)
{
    assert_reply(get(target, ""), status, "stored");
    await_idle();

    const char *ttl = strstr(assert_reply(get(target, ""), status, "weir; hit")->head, "ttl=");
    assert_in_range(strtoul(ttl + strlen("ttl="), NULL, 10), seconds - 60, seconds);
}

static void disguised_paths_do_not_slip_past_a_rule(void **state)
{
    static const char *const targets[] = {
        "/admin/a",   "/%61dmin/a", "//admin//a",  "/x/../admin/a",  "/x/%2e%2E/admin/a",
        "/admin%2fa", "/./admin/a", "/../admin/a", "/x/..;/admin/a", "/admin\\a"};

    (void)state;
    configured_begin(TOP "[*/admin/*]\ncache = no\n");
    for (size_t i = 0; i < COUNT_OF(targets); i++) {
        origin_says(targets[i], .fields = FRESH, .size = 9);
        assert_reply(get(targets[i], ""), 200, "fwd=bypass");
    }

    origin_says("/administer", .fields = FRESH, .size = 9);
    assert_miss("/administer?/admin/", "");
    assert_hit("/administer?/admin/", "");
}

static void ttl_overrides_all_but_private_and_no_store(void **state)
{
    (void)state;
    configured_begin(TOP "ttl = 500\nerror_ttl = 200\n[*/own/*]\nttl =\nheuristic_ttl = 300\n");
    origin_says("/silent", .has_no_validator = true);
    origin_says("/long", .fields = STALE);
    origin_says("/no-cache", .fields = "Cache-Control: no-cache\r\nExpires: 0\r\n");
    origin_says("/gone", .status = 410, .fields = FRESH);
    origin_says("/own/fresh", .fields = FRESH);
    origin_says("/own/old", .fields = OLD);
    assert_ttl("/silent", 200, 500);
    assert_ttl("/long", 200, 500);
    assert_ttl("/no-cache", 200, 500);
    assert_ttl("/gone", 410, 200);
    assert_ttl("/own/fresh", 200, 1000);
    assert_ttl("/own/old", 200, 300);

    origin_says("/private", .fields = PRIVATE);
    origin_says("/no-store", .fields = "Cache-Control: no-store\r\n");
    origin_says("/cookie", .fields = "Set-Cookie: a=1\r\n");
    origin_says("/login", .status = 302, .fields = "Location: /\r\n");
    origin_says("/broken", .status = 500);
    assert_never_hit("/private", "");
    assert_never_hit("/no-store", "");
    assert_never_hit("/cookie", "");
    assert_never_hit("/login", "");
    assert_never_hit("/broken", "");
}

static void ttl_shares_answers_to_cookies_only_where_they_cannot_matter(void **state)
{
    (void)state;
    configured_begin(TOP "[*/static/*]\nttl = 1h\n[*/page*]\nttl = 1h\nkeep_cookies = lang\n");
    origin_says("/static/a", .size = 9);
    assert_miss("/static/a", "Cookie: _ga=1\r\n");
    assert_hit("/static/a", "");

    origin_says("/account/..%2fstatic/a", .size = 9);
    assert_never_hit("/account/..%2fstatic/a", "Cookie: session=1\r\n");

    origin_says("/page", .size = 9);
    assert_never_hit("/page", "Cookie: lang=de\r\n");
    origin_says("/page2", .fields = "Vary: Cookie\r\n", .size = 9);
    assert_miss("/page2", "Cookie: _ga=1; lang=de\r\n");
    assert_hit("/page2", "Cookie: lang=de\r\nCookie: _ga=2\r\n");
    assert_miss("/page2", "Cookie: lang=en\r\n");
}

static void stale_while_revalidate_yields_to_the_origin(void **state)
{
    (void)state;
    configured_begin(TOP "stale_while_revalidate = 1h\n");
    struct page *page = origin_says("/a", .fields = STALE, .size = 9);
    assert_miss("/a", "");
    assert_reply((await_idle(), get("/a", "")), 200, "hit; ttl=-");
    await(page->requests == 2);

    origin_says("/b", .fields = STALE "Cache-Control: must-revalidate\r\n");
    origin_says("/c", .fields = STALE "Cache-Control: stale-while-revalidate=1\r\n");
    assert_never_hit("/b", "");
    assert_never_hit("/c", "");
}

static void cookies_bypass_the_cache_or_are_dropped(void **state)
{
    (void)state;
    configured_begin(TOP "bypass_cookies = *_session\nbypass_cookies = token\nkeep_cookies =\n");
    struct page *page = origin_says("/a", .fields = FRESH, .size = 9);

    assert_reply(get("/a", "Cookie: x=1; my_session=2\r\n"), 200, "fwd=bypass");
    assert_contains(last_request(page), "Cookie: x=1; my_session=2\r\n");
    assert_miss("/a", "Cookie: x=my_session; tokens=1\r\n");
    assert_null(strstr(last_request(page), "Cookie"));
    assert_hit("/a", "Cookie: y=1\r\n");
    assert_reply(get("/a", "Cookie: x=1\r\nCookie: a=b,token=\r\n"), 200, "fwd=bypass");

    /* A form keeps its cookies, and a logged-in user's change still invalidates. */
    assert_reply(ask("POST /a", "Cookie: csrf=1\r\n"), 200, "");
    assert_contains(last_request(page), "Cookie: csrf=1\r\n");
    assert_miss("/a", "");
    assert_reply(ask("POST /a", "Cookie: token=1\r\n"), 200, "");
    assert_miss("/a", "");
}

static void cookies_count_over_http2_too(void **state)
{
    (void)state;
    configured_begin(TOP "bypass_cookies = session\ndefault_ttl = 1h\n");
    origin_says("/a", .data = "mine", .size = 4);
    const char *curl =
        scenario_text(CURL "-i --http2-prior-knowledge -H Host:%s http://127.0.0.1:%u/a",
                      scenario.host, scenario.server->http);

    assert_ran(scenario_run("%s -b session=1", curl), "fwd=bypass");
    assert_null(strstr(assert_ran(scenario_run("%s -b other=1", curl), "uri-miss")->out, "stored"));
    assert_miss("/a", "");
}

static void ignored_parameters_reach_the_origin_but_not_the_key(void **state)
{
    (void)state;
    configured_begin(TOP "ignore_query = utm_*, gclid\n");
    struct page *page = origin_says("/a", .fields = FRESH, .size = 9);

    assert_miss("/a?utm_a=1&p=2", "");
    assert_contains(last_request(page), "/a?utm_a=1&p=2 ");
    assert_hit("/a?p=2", "");
    assert_hit("/a?p=2&gclid&utm_b=", "");
    assert_miss("/a?p=2&utm_a=1;p=3", "");
    assert_miss("/a?gclid=1", "");
    assert_hit("/a", "");

    assert_reply(ask_admin("PURGE /a?p=2&gclid=7", ""), 200, "");
    assert_miss("/a?p=2", "");
    assert_reply(ask("POST /a?utm_c=1", ""), 200, "");
    assert_miss("/a", "");
}

static void header_rules_add_replace_and_remove(void **state)
{
    (void)state;
    configured_begin(TOP "response_header = X-Frame-Options: DENY\nresponse_header = Server:\n"
                         "origin_header = X-Secret:%s\norigin_header = X-Debug:\n"
                         "[*/a*]\nresponse_header = x-frame-options: sameorigin\n"
                         "response_header = Link: <1>\nresponse_header = Link: <2>; rel=a\n"
                         "response_header = Cache-Control: immutable\n");
    struct page *page = origin_says("/a", .fields = FRESH "Server: old\r\n", .size = 9);

    assert_miss("/a", "X-Secret: forged\r\nX-Debug: 1\r\n");
    assert_contains(last_request(page), "X-Secret: %s\r\n");
    assert_false(strstr(last_request(page), "forged") || strstr(last_request(page), "X-Debug"));

    const char *head = assert_hit("/a", "")->head;
    assert_contains(head, "x-frame-options: sameorigin\r\nLink: <1>\r\nLink: <2>; rel=a\r\n");
    assert_false(strstr(head, "DENY") || strstr(head, "Server") || strstr(head, "max-age"));
    assert_reply(get("/a", "Range: bytes=1-2\r\n"), 206, "Cache-Control: immutable");
    assert_reply(get("/a", "If-None-Match: \"v1\"\r\n"), 304, "Cache-Control: immutable");
    assert_reply(get("/other", ""), 404, "X-Frame-Options: DENY");

    origin_says("/a-broken", .raw = "nonsense\r\n\r\n");
    assert_null(strstr(assert_reply(get("/a-broken", ""), 502, "sameorigin")->head, "immutable"));
    assert_null(strstr(assert_reply(get("/absent", ""), 404, "sameorigin")->head, "immutable"));
}

static void plain_requests_are_redirected_but_for_exempt_paths(void **state)
{
    (void)state;
    configured_begin(TOP "redirect_https = yes\ntrust_from = 127.0.0.1\n"
                         "[*/.well-known/*]\nredirect_https = no\n");
    origin_says("/a", .size = 9);
    origin_says("/.well-known/a", .size = 9);
    use_host("a.test:80");

    assert_reply(ask("POST /a%20b?c=d", ""), 308, "Location: https://a.test/a%20b?c=d\r\n");
    assert_reply(get("/a", "X-Forwarded-Proto: https\r\n"), 200, "");
    assert_reply(get("/.well-known/a", ""), 200, "");
    assert_reply(ask_raw("GET /a HTTP/1.0\r\n\r\n"), 400, "");

    /* A socket that is bound with SO_REUSEADDR, and does not listen, reserves the port. */
    uint16_t port = 0;
    int reserved = loopback_bind(&port);
    assert_int_equal(setsockopt(reserved, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)), 0);
    scenario_begin_with("--redirect-https yes --listen-tls %u --tls-certificate %s", port,
                        scenario_certificate("usual", "IP:127.0.0.1"));
    close(reserved);
    origin_says("/a", .data = "secure", .size = 6);
    assert_ran(scenario_run(CURL "-L --cacert %s http://127.0.0.1:%u/a",
                            folder_path(scenario_folder(), "usual"), scenario.server->http),
               "secure");
}

static void a_rule_for_any_host_keeps_each_hosts_origin(void **state)
{
    struct mock_origin *other = scenario_other_origin(NULL);

    (void)state;
    configured_begin(scenario_text("memory = 32M\n[*/x/*]\nttl = 1h\n[a.test]\norigin = ORIGIN\n"
                                   "[b.test]\norigin = http://127.0.0.1:%u\n"
                                   "[a.test/api/*]\norigin = http://127.0.0.1:%u\n",
                                   other->port, other->port));
    origin_says("/x/1", .size = 1);
    mock_origin_add(other, "/x/1", (struct script){.size = 2});
    mock_origin_add(other, "/api/1", (struct script){.size = 3});

    use_host("A.test:8080");
    assert_int_equal(assert_miss("/x/1", "")->size, 1);
    assert_int_equal(assert_miss("/api/1", "")->size, 3);
    use_host("b.test");
    assert_int_equal(assert_miss("/x/1", "")->size, 2);
    assert_hit("/x/1", "");
    use_host("c.test");
    assert_reply(get("/x/1", ""), 421, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(disguised_paths_do_not_slip_past_a_rule),
        scenario_test(ttl_overrides_all_but_private_and_no_store),
        scenario_test(ttl_shares_answers_to_cookies_only_where_they_cannot_matter),
        scenario_test(stale_while_revalidate_yields_to_the_origin),
        scenario_test(cookies_bypass_the_cache_or_are_dropped),
        scenario_test(cookies_count_over_http2_too),
        scenario_test(ignored_parameters_reach_the_origin_but_not_the_key),
        scenario_test(header_rules_add_replace_and_remove),
        scenario_test(plain_requests_are_redirected_but_for_exempt_paths),
        scenario_test(a_rule_for_any_host_keeps_each_hosts_origin),
    };

    return scenarios_run(tests);
}
