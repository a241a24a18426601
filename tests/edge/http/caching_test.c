/* What is stored and reused, and how origins are asked and mistrusted. */
#include <time.h>

#include "tests/support/http_scenario.h"

static const char *dated(const char *name, time_t seconds_from_now)
{
    time_t seconds = time(NULL) + seconds_from_now;
    struct tm parts;
    char text[40];

    strftime(text, sizeof text, "%a, %d %b %Y %H:%M:%S GMT", gmtime_r(&seconds, &parts));
    return scenario_text("%s: %s\r\n", name, text);
}

/* Whether a second request is spared the origin. */
static bool is_reused(const char *response_fields, const char *request_fields)
{
    static unsigned count;
    const char *path = scenario_text("/reused%u", ++count);
    struct page *page =
        origin_says(path, .fields = response_fields, .size = 9, .has_no_validator = true);

    assert_reply(get(path, request_fields), 200, "");
    await_idle();
    assert_reply(get(path, ""), 200, "");
    return page->requests == 1;
}

/* ---- Freshness ---- */

static void only_fresh_and_shared_responses_are_reused(void **state)
{
    (void)state;
    scenario_begin();
    assert_true(is_reused(FRESH, ""));
    assert_true(is_reused("Cache-Control: max-age=0, s-maxage=1000\r\n", ""));
    assert_true(is_reused(dated("Expires", 1000), ""));
    assert_true(is_reused(dated("Last-Modified", -100000), ""));
    assert_true(is_reused("Cache-Control: no-store\r\nCDN-Cache-Control: max-age=1000\r\n", ""));
    assert_true(is_reused(FRESH, "Cookie: a=b\r\n"));

    assert_false(is_reused("", ""));
    assert_false(is_reused(STALE, ""));
    assert_false(is_reused(dated("Expires", -1000), ""));
    assert_false(is_reused(PRIVATE, ""));
    assert_false(is_reused("Cache-Control: max-age=1000; private\r\n", ""));
    assert_false(is_reused(FRESH "Vary: X-Forwarded-Host\r\n", "X-Forwarded-Host: a\r\n"));
    assert_false(is_reused(FRESH "Cache-Control: no-cache\r\n", ""));
    assert_false(is_reused(FRESH "Cache-Control: no-store\r\n", ""));
    assert_false(is_reused(FRESH "CDN-Cache-Control: private\r\n", ""));
    assert_false(is_reused(FRESH "Set-Cookie: a=b\r\n", ""));
    assert_false(is_reused(FRESH "Vary: *\r\n", ""));
    assert_false(is_reused(FRESH, "Cache-Control: no-store\r\n"));
    assert_false(is_reused("Cache-Control: public, max-age=1000\r\n", "Authorization: a\r\n"));
}

static void response_ages_and_expires(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/aged", .fields = FRESH "Age: 300\r\nSurrogate-Key: secret\r\n");
    assert_reply(get("/aged", ""), 200, "Cache-Status: weir; fwd=uri-miss; fwd-status=200; ttl=");
    const struct message *reply = assert_hit("/aged", "");
    assert_in_range(message_number(reply, "Age"), 300, 400);
    assert_null(message_field(reply, "Surrogate-Key"));

    assert_reply(get("/aged", "Cache-Control: max-age=200\r\n"), 200, "fwd=request");
    assert_reply(get("/other", "Cache-Control: only-if-cached\r\n"), 504, "");

    struct page *page = origin_says("/brief", .fields = "Cache-Control: max-age=1\r\n");
    for (unsigned i = 0; i < 100 && !page->not_modified; i++, usleep(100000))
        assert_reply(get("/brief", ""), 200, "");
    assert_int_equal(page->not_modified, 1);
}

static void variants_are_kept_apart_up_to_their_limit(void **state)
{
    (void)state;
    scenario_begin();
    for (unsigned i = 1; i <= 33; i++) {
        origin_says("/a", .fields = FRESH "Vary: Color\r\n", .size = i % 8 ? 9 : 200000,
                    .version = i);
        assert_miss("/a", scenario_text("Color: %u\r\n", i));
    }
    for (unsigned i = 2; i <= 33; i++)
        assert_int_equal(assert_hit("/a", scenario_text("Color: %u\r\n", i))->version, i);
    assert_reply(get("/a", "Color: 1\r\n"), 200, "fwd=vary-miss");
    assert_reply(get("/a", ""), 200, "fwd=vary-miss");
}

static void too_many_tags_or_names_in_vary_are_served_but_not_stored(void **state)
{
    static const struct {
        const char *name;
        const char *separator;
        unsigned limit;
    } lists[] = {{"Surrogate-Key", " ", 128}, {"Vary", ", ", 16}};

    (void)state;
    scenario_begin();
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        const char *path = scenario_text("/%zu", i);
        const char *list = "n0";

        for (unsigned number = 1; number < lists[i].limit; number++)
            list = scenario_text("%s%sn%u", list, lists[i].separator, number);
        origin_says(path, .fields = scenario_text(FRESH "%s: %s\r\n", lists[i].name, list),
                    .size = 9);
        assert_miss(path, "");
        assert_hit(path, "");

        origin_says(path, .size = 9,
                    .fields = scenario_text(FRESH "%s: %s%slast\r\n", lists[i].name, list,
                                            lists[i].separator));
        for (unsigned round = 0; round < 2; round++)
            assert_int_equal(assert_miss(scenario_text("%s?over", path), "")->size, 9);
    }
}

/* ---- Validation ---- */

static void not_modified_refreshes_the_head_and_writes_no_body(void **state)
{
    static const uint64_t sizes[] = {100000, 2 * MIB};

    (void)state;
    scenario_begin();
    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
        const char *path = scenario_text("/%zu", i);
        const char *length = i % 2 ? "Content-Length: 77\r\n" : "";
        struct page *page =
            origin_says(path, .fields = STALE "Note: old\r\n", .size = sizes[i / 2],
                        .fields_of_304 = scenario_text(FRESH "Note: new\r\n%s", length));
        assert_miss(path, "");
        await_idle();

        uint64_t given = metric("weir_set_bytes_total");
        assert_reply(get(path, ""), 200, "fwd=stale; fwd-status=304");
        const struct message *reply = assert_hit(path, "");
        assert_contains(reply->head, "Note: new");
        assert_int_equal(reply->size, sizes[i / 2]);
        assert_in_range(metric("weir_set_bytes_total") - given, 1, 1000);
        assert_int_equal(page->requests, 2);
    }
}

static void conditions_and_head_are_answered_from_the_cache(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says(
        "/a", .fields = scenario_text(FRESH "%s", dated("Last-Modified", -500)), .size = 300000);

    assert_reply(ask("HEAD /a", ""), 200, "Content-Length: 300000");
    assert_reply(get("/a", "If-None-Match: \"v1\"\r\n"), 304, "");
    assert_int_equal(assert_hit("/a", "If-None-Match: \"v0\"\r\n")->size, 300000);
    assert_reply(get("/a", "If-None-Match: \"v0\", W/\"v1\"\r\n"), 304, "weir; hit");
    assert_reply(get("/a", dated("If-Modified-Since", 0)), 304, "weir; hit");
    assert_hit("/a", dated("If-Modified-Since", -1000));
    assert_contains(assert_reply(ask("HEAD /a", ""), 200, "weir; hit")->head, "Length: 300000");
    assert_int_equal(page->requests, 2);
}

static void unsafe_methods_invalidate_if_they_succeed(void **state)
{
    static const char *const lines[] = {"POST /a", "PUT /a", "DELETE /a", "POST /form"};

    (void)state;
    scenario_begin();
    origin_says("/form", .status = 303, .fields = "Location: /a\r\n");
    origin_says("/a", .fields = FRESH, .size = 9);
    assert_miss("/a", "");
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        assert_hit("/a", "");
        assert_contains(ask(lines[i], "")->head, "fwd=method");
        assert_miss("/a", "");
    }

    origin_says("/a", .status = 403);
    assert_reply(ask("DELETE /a", ""), 403, "");
    assert_hit("/a", "");
}

static void refusal_of_one_client_leaves_a_fresh_response_to_the_others(void **state)
{
    static const unsigned statuses[] = {400, 403, 429};

    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = 9);
    assert_miss("/a", "");
    await_idle();
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        origin_says("/a", .status = statuses[i], .has_no_validator = true);
        assert_reply(get("/a", "Cache-Control: no-cache\r\n"), statuses[i], "");
        assert_hit("/a", "");
    }
}

static void stale_is_served_while_one_request_revalidates(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = STALE "Cache-Control: stale-while-revalidate=9000\r\n", .size = 9);
    assert_miss("/a", "");
    await_idle();

    struct page *page =
        origin_says("/a", .fields = FRESH, .size = MIB, .version = 2, .holds_head = true);
    for (unsigned i = 0; i < 5; i++)
        assert_int_equal(assert_reply(get("/a", ""), 200, "hit; ttl=-")->version, 1);
    page->is_released = true;
    assert_int_equal(assert_hit("/a", "")->version, 2);
    assert_int_equal(page->requests, 1);
}

static void stale_stands_in_for_an_error_only_where_allowed(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = STALE "Cache-Control: stale-if-error=9000\r\n", .size = 300000);
    origin_says("/b", .fields = STALE, .size = 9);
    assert_miss("/a", "");
    assert_miss("/b", "");

    origin_says("/a", .status = 503, .fields = FRESH, .size = 9, .version = 2);
    origin_says("/b", .raw = "");
    assert_int_equal(assert_reply(get("/a", ""), 200, "stale-if-error")->size, 300000);
    assert_reply(get("/b", ""), 502, "");
    origin_says("/a", .raw = "");
    assert_reply(get("/a", ""), 200, "stale-if-error");
    origin_says("/a", .status = 404);
    assert_reply(get("/a", ""), 404, "");
}

/* ---- Origins ---- */

static void faulty_responses_give_502_and_are_not_stored(void **state)
{
#define OK "HTTP/1.1 200 OK\r\n" FRESH
    const char *const responses[] = {
        "",
        "hello\r\n\r\n",
        OK "Content-Le",
        OK "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab",
        OK "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        OK "Content-Length: -1\r\n\r\n",
        OK "Transfer-Encoding: gzip\r\n\r\nab",
        OK "A b: c\r\nContent-Length: 0\r\n\r\n",
        OK "A: b\rc\r\nContent-Length: 0\r\n\r\n",
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: other\r\n\r\n",
        scenario_text(OK "%sContent-Length: 0\r\n\r\n", scenario_repeat("A: b\r\n", 300)),
        scenario_text(OK "A: %s\r\nContent-Length: 0\r\n\r\n", scenario_repeat("x", 33000)),
    };

    (void)state;
    scenario_begin();
    for (size_t i = 0; i < COUNT_OF(responses); i++) {
        origin_says("/a", .raw = responses[i]);
        assert_reply(get("/a", ""), 502, "");
    }

    origin_says("/a", .raw = OK "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\nzz\r\n");
    const struct message *reply = get("/a", "");
    assert_true(reply->status == 502 || !reply->is_whole);

    origin_says("/a", .raw = "HTTP/1.1 103 Early Hints\r\nLink: </b>\r\n\r\n" OK
                             "Connection: Hop\r\nHop: 1\r\nContent-Length: 2\r\n\r\nabHTTP/1.1 ");
    struct http_client *client = begin_request("GET /a", "");
    assert_reply(read_reply(client), 103, "Link: </b>");
    assert_string_equal(assert_reply(read_reply(client), 200, "miss; fwd-")->text, "ab");
    assert_null(message_field(assert_hit("/a", ""), "Hop"));
}

static void connections_to_origins_are_pooled(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .size = 100, .has_no_validator = true);
    struct http_client *client = client_connect(scenario.server->http);
    unsigned connections = scenario.origin->connections;

    for (unsigned i = 0; i < 20; i++) {
        send_request(client, "GET /a", "");
        assert_reply(read_reply(client), 200, "");
    }
    assert_in_range(scenario.origin->connections - connections, 0, 1);
}

static void post_is_not_repeated_when_a_pooled_connection_dies(void **state)
{
    (void)state;
    scenario_begin();
    struct http_client *client = client_connect(scenario.server->http);

    for (int size = 0; size < 2; size++) {
        struct page *page = origin_says("/order", .raw = "");

        send_request(client, "GET /none", "");
        assert_reply(read_reply(client), 404, "");
        send_request(client, "POST /order", scenario_text("Content-Length: %d\r\n", size));
        client_send(client, "%.*s", size, "x");
        assert_reply(read_reply(client), 502, "");
        assert_int_equal(page->requests, 1);
    }
}

static void strangers_cannot_set_forwarding_fields(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .size = 1);

    assert_miss("/a", "X-Forwarded-For: forged\r\nX-Forwarded-Host: forged\r\nProxy: forged\r\n"
                      "Forwarded: host=forged\r\nConnection: Hop\r\nHop: forged\r\nEmpty:\r\n");
    assert_null(strstr(last_request(page), "forged"));
    assert_contains(last_request(page), "X-Forwarded-For: 127.0.0.1\r\n");
    assert_contains(last_request(page), "\r\nEmpty:");
    assert_reply(get("/a", scenario_repeat("Via: 1.1 weir\r\n", 8)), 508, "");
}

static void sites_may_share_more_and_ignore_reloads(void **state)
{
    (void)state;
    scenario_begin_with("--cache-cookies yes --cache-authorized yes --default-ttl 1h "
                        "--client-refresh no --stale-if-error 1h");
    assert_true(is_reused("", ""));
    assert_true(is_reused(FRESH "Set-Cookie: a=b\r\n", ""));
    assert_true(is_reused("Cache-Control: public, max-age=1000\r\n", "Authorization: a\r\n"));
    assert_false(is_reused(FRESH, "Authorization: a\r\n"));
    assert_false(is_reused(PRIVATE, ""));

    origin_says("/fresh", .fields = FRESH);
    origin_says("/stale", .fields = STALE);
    assert_miss("/fresh", "");
    assert_miss("/stale", "");
    mock_origin_go_down(scenario.origin);
    assert_hit("/fresh", "Cache-Control: no-cache\r\n");
    assert_reply(get("/stale", ""), 200, "stale-if-error");
    assert_reply(get("/other", ""), 502, "");
    assert_reply(ask("PUT /other", "Content-Length: 9\r\nExpect: 100-continue\r\n"), 502, "");
    server_await_note(scenario.server, "failed", 1);
}

static void silent_origin_gives_504_or_an_aborted_body(void **state)
{
    (void)state;
    scenario_begin_with("--origin-timeout 700ms");
    origin_says("/head", .fields = FRESH, .holds_head = true);
    origin_says("/body", .fields = FRESH, .size = 99, .holds_at = 9);

    struct http_client *leader = begin_request("GET /head", "");
    struct http_client *follower = begin_request("GET /head", "");
    struct http_client *poster = begin_request("POST /head", "");
    const struct message *reply = get("/body", "");
    assert_true(reply->status == 504 || !reply->is_whole);
    assert_reply(read_reply(leader), 504, "");
    assert_reply(read_reply(follower), 504, "");
    assert_reply(read_reply(poster), 504, "");
    await_idle();
    assert_int_equal(metric("weir_http_stored_total"), 0);
}

static void only_configured_origins_are_contacted(void **state)
{
    static const char *const variables[] = {"http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"};
    struct mock_origin *bystander = scenario_other_origin(NULL);
    const char *address = scenario_text("127.0.0.1:%u", bystander->port);

    (void)state;
    assert_true(unsetenv("no_proxy") == 0 && unsetenv("NO_PROXY") == 0);
    for (size_t i = 0; i < COUNT_OF(variables); i++)
        assert_int_equal(setenv(variables[i], scenario_text("http://%s", address), 1), 0);
    scenario_begin_with("--threads 1");
    for (size_t i = 0; i < COUNT_OF(variables); i++)
        assert_int_equal(unsetenv(variables[i]), 0);

    struct page *page = origin_says("/a", .size = 1);
    origin_says("/moved", .status = 302,
                .fields = scenario_text("Location: http://%s/\r\n", address));
    assert_miss(scenario_text("http://%s/a", address), "");
    assert_contains(last_request(page), "GET /a HTTP/1.1");
    assert_reply(ask_raw(scenario_text("GET /a HTTP/1.1\r\nHost: %s\r\n\r\n", address)), 200, "");
    assert_reply(get(scenario_text("//%s/a", address), ""), 404, "");
    assert_reply(get(scenario_text("@%s/a", address), ""), 400, "");
    assert_reply(get(scenario_text("http://a@%s/a", address), ""), 400, "");
    assert_reply(ask(scenario_text("CONNECT %s", address), ""), 405, "");
    assert_reply(get("/moved", ""), 302, "");
    assert_int_equal(bystander->connections, 0);
}

static const struct message *get_from(const char *host)
{
    return ask_raw(scenario_text("GET /a HTTP/1.1\r\nHost: %s\r\n\r\n", host));
}

static void hosts_choose_origins_whose_certificates_are_verified(void **state)
{
    const char *right = scenario_certificate("right", "IP:127.0.0.1");
    const char *misnamed = scenario_certificate("misnamed", "DNS:other.test");
    struct mock_origin *good = scenario_other_origin(right);
    struct mock_origin *bad = scenario_other_origin(misnamed);
    struct page *page =
        mock_origin_add(good, "/a", (struct script){.fields = FRESH, .size = 2 * MIB});
    uint16_t mute_port = 0;
    int mute = loopback_bind(&mute_port);
    const char *config = scenario_text(
        "[good.test *.good.test]\norigin = https://127.0.0.1:%u\norigin_ca = %s\n"
        "origin_host = inner.test\n"
        "[untrusted.test]\norigin = https://127.0.0.1:%u\norigin_ca = %s\n"
        "[misnamed.test]\norigin = https://127.0.0.1:%u\norigin_ca = %s\n"
        "[mute.test]\norigin = https://127.0.0.1:%u\norigin_ca = %s\n",
        good->port, right, good->port, misnamed, bad->port, misnamed, mute_port, right);

    (void)state;
    assert_int_equal(listen(mute, 1), 0);
    scenario_begin_bare("--threads 1 --memory 32M --connect-timeout 2s --config %s",
                        folder_write_text(scenario_folder(), "weir.conf", config));
    assert_int_equal(assert_reply(get_from("GOOD.test:80"), 200, "")->size, 2 * MIB);
    assert_contains(last_request(page), "Host: inner.test\r\n");
    assert_reply(get_from("www.good.test"), 200, "uri-miss");
    assert_int_equal(good->connections, 1);

    assert_reply(get_from("untrusted.test"), 502, "");
    assert_reply(get_from("misnamed.test"), 502, "");
    assert_reply(get_from("unknown.test"), 421, "");
    assert_reply(get_from("mute.test"), 504, "");
    assert_int_equal(good->requests + bad->requests, 2);
    close(mute);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(only_fresh_and_shared_responses_are_reused),
        scenario_test(response_ages_and_expires),
        scenario_test(variants_are_kept_apart_up_to_their_limit),
        scenario_test(too_many_tags_or_names_in_vary_are_served_but_not_stored),
        scenario_test(not_modified_refreshes_the_head_and_writes_no_body),
        scenario_test(conditions_and_head_are_answered_from_the_cache),
        scenario_test(unsafe_methods_invalidate_if_they_succeed),
        scenario_test(refusal_of_one_client_leaves_a_fresh_response_to_the_others),
        scenario_test(stale_is_served_while_one_request_revalidates),
        scenario_test(stale_stands_in_for_an_error_only_where_allowed),
        scenario_test(faulty_responses_give_502_and_are_not_stored),
        scenario_test(connections_to_origins_are_pooled),
        scenario_test(post_is_not_repeated_when_a_pooled_connection_dies),
        scenario_test(strangers_cannot_set_forwarding_fields),
        scenario_test(sites_may_share_more_and_ignore_reloads),
        scenario_test(silent_origin_gives_504_or_an_aborted_body),
        scenario_test(only_configured_origins_are_contacted),
        scenario_test(hosts_choose_origins_whose_certificates_are_verified),
    };

    return scenarios_run(tests);
}
