/* Details of RFC 9110, 9111, 9112 and 9530. */
#include "tests/support/http_scenario.h"

#define DIGEST "Content-Digest: sha-256=:AAAA:\r\n"

static void max_age_without_max_stale_gets_no_stale_response(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/stale", .size = 9,
                .fields = "Cache-Control: max-age=1, stale-while-revalidate=999\r\nAge: 9\r\n");
    assert_miss("/stale", "");
    await_idle();
    assert_reply(get("/stale", "Cache-Control: max-age=500\r\n"), 200, "fwd=stale");
    assert_hit("/stale", "Cache-Control: max-age=500, max-stale\r\n");
}

static void max_forwards_counts_down_for_options(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .size = 9);
    assert_reply(ask("OPTIONS /a", "Max-Forwards: 0\r\n"), 200, "Allow: GET");
    assert_int_equal(page->requests, 0);

    assert_reply(ask("OPTIONS /a", "Max-Forwards: 1\r\n"), 200, "");
    assert_contains(last_request(page), "Max-Forwards: 0\r\n");
    assert_null(strstr(last_request(page), "Max-Forwards: 1"));
    assert_reply(get("/a", "Max-Forwards: 1\r\n"), 200, "");
    assert_contains(last_request(page), "Max-Forwards: 1\r\n");
}

static void absolute_target_needs_a_host_but_no_path(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/", .fields = FRESH, .size = 9);
    assert_reply(ask(scenario_text("GET HTTP://%s?a=/b", scenario.host), ""), 200, "");
    assert_contains(last_request(page), "GET /?a=/b HTTP");
    assert_hit("/?a=/b", "");
    assert_reply(ask("GET ?a", ""), 400, "");
    assert_reply(ask("GET http:///a", ""), 400, "");
}

static bool has_digest(const struct message *reply, unsigned status)
{
    return strstr(assert_reply(reply, status, "")->head, "Content-Digest");
}

static void content_digest_goes_only_with_the_content_that_it_is_of(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/whole", .fields = FRESH DIGEST, .size = 9);
    assert_true(has_digest(get("/whole", ""), 200));
    await_idle();
    assert_false(has_digest(get("/whole", "Range: bytes=0-1\r\n"), 206));
    assert_false(has_digest(get("/whole", "If-None-Match: \"v1\"\r\n"), 304));
    assert_false(has_digest(ask("HEAD /whole", ""), 200));

    origin_says("/sliced", .fields = FRESH DIGEST, .size = 1500000);
    assert_false(has_digest(get("/sliced", "Range: bytes=0-1\r\n"), 206));
    await_idle();
    assert_false(has_digest(get("/sliced", ""), 200));
}

static void interim_responses_put_off_the_origin_timeout(void **state)
{
    uint16_t port = 0;
    int listener = loopback_bind(&port);
    char request[4096];

    (void)state;
    assert_int_equal(listen(listener, 1), 0);
    scenario_begin_bare("--origin http://127.0.0.1:%u --origin-timeout 2s", port);
    struct http_client *client = begin_request("GET /a", "");
    int fd = accept(listener, NULL, NULL);
    assert_true(fd >= 0 && read(fd, request, sizeof request) > 0);

    for (unsigned i = 0; i < 35; i++, usleep(100000))
        assert_true(dprintf(fd, "HTTP/1.1 102 Processing\r\n\r\n") > 0);
    assert_true(dprintf(fd, "HTTP/1.1 204 No Content\r\n\r\n") > 0);

    /* Only the first 16 are passed on. */
    for (unsigned i = 0; i < 16; i++)
        assert_reply(read_reply(client), 102, "");
    assert_reply(read_reply(client), 204, "");
    close(fd);
    close(listener);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(max_age_without_max_stale_gets_no_stale_response),
        scenario_test(max_forwards_counts_down_for_options),
        scenario_test(absolute_target_needs_a_host_but_no_path),
        scenario_test(content_digest_goes_only_with_the_content_that_it_is_of),
        scenario_test(interim_responses_put_off_the_origin_timeout),
    };

    return scenarios_run(tests);
}
