/* HTTP/1 towards clients, and the requests that are refused, on both pollers. */
#include <poll.h>

#include "tests/support/http_scenario.h"

static const char *const smuggled = "GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n";

/* ---- Good requests ---- */

static void pipelined_requests_are_answered_in_order(void **state)
{
    static const uint64_t sizes[] = {400000, 0, 10, 70000};

    (void)state;
    scenario_begin();
    for (unsigned i = 0; i < COUNT_OF(sizes); i++)
        origin_says(scenario_text("/%u", i), .fields = i ? FRESH : PRIVATE, .size = sizes[i],
                    .version = i + 1, .is_chunked = i % 2);

    struct http_client *client = client_connect(scenario.server->http);
    for (unsigned i = 0; i < 40; i++)
        send_request(client, scenario_text("GET /%u", i % 4), "");
    send_request(client, "POST /0", "Content-Length: 3\r\n");
    client_send(client, "abcGET /2 HTTP/1.1\r\nHost: a\r\n\r\n");
    assert_int_equal(shutdown(client->wire.fd, SHUT_WR), 0);

    for (unsigned i = 0; i < 40; i++)
        assert_int_equal(assert_reply(read_reply(client), 200, "")->size, sizes[i % 4]);
    assert_reply(read_reply(client), 200, "fwd=method");
    assert_int_equal(assert_reply(read_reply(client), 200, "")->version, 3);
    assert_true(is_closed(client));
}

static void http_1_0_gets_no_chunks_and_sees_a_cut(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/chunked", .size = 100000, .is_chunked = true);
    origin_says("/plain", .size = 10);
    struct page *cut =
        origin_says("/cut", .size = 99, .is_chunked = true, .holds_at = 9, .cuts_at = 9);

    struct http_client *client = client_connect(scenario.server->http);
    client_send(client, "GET /plain HTTP/1.0\r\nConnection: keep-alive\r\n\r\n");
    assert_reply(read_reply(client), 200, "Connection: keep-alive");
    client_send(client, "GET /chunked HTTP/1.0\r\nConnection: keep-alive\r\n\r\n");
    assert_int_equal(assert_reply(read_reply(client), 200, "Connection: close")->framing, BY_CLOSE);
    assert_int_equal(client->reply.size, 100000);

    client = client_connect(scenario.server->http);
    client_send(client, "GET /cut HTTP/1.0\r\n\r\n");
    read_reply_until(client, 9);
    cut->is_released = true;
    assert_false(read_reply(client)->is_whole);
}

static void uploads_arrive_whole_in_either_framing(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .size = 5);
    struct http_client *client = client_connect(scenario.server->http);

    send_request(client, "PUT /a", "Version: 1\r\nContent-Length: 3000001\r\n");
    send_upload(client, 0, 3000001, false);
    assert_reply(read_reply(client), 200, "");
    assert_int_equal(page->uploaded_bytes, 3000001);

    send_request(client, "POST /a",
                 "Version: 1\r\nTransfer-Encoding: chunked\r\nExpect: 100-continue\r\n");
    assert_reply(read_reply(client), 100, "");
    send_upload(client, 0, 1000000, true);
    client_send(client, "0;last\r\nChecksum: none\r\n\r\n");
    assert_reply(read_reply(client), 200, "");
    assert_int_equal(page->uploaded_bytes, 4000001);
    assert_null(strstr(last_request(page), "Expect"));

    send_request(client, "POST /a", "Transfer-Encoding: chunked\r\n");
    client_send(client, "0\r\n\r\n");
    assert_reply(read_reply(client), 200, "");
    send_request(client, "POST /a", "");
    assert_reply(read_reply(client), 200, "");
    assert_contains(last_request(page), "Content-Length: 0\r\n");
}

static void origin_that_does_not_read_holds_back_an_upload(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .holds_upload = true);
    struct http_client *client =
        begin_request("PUT /a", "Version: 1\r\nTransfer-Encoding: chunked\r\n");
    struct pollfd room = {client->wire.fd, POLLOUT, 0};
    uint64_t sent = 0;

    for (; sent < 64 * MIB && poll(&room, 1, 200) == 1; sent += 8 * KIB)
        send_upload(client, sent, sent + 8 * KIB, true);
    assert_true(sent < 64 * MIB);
    assert_in_range(metric("weir_buffer_bytes"), 0, 2 * MIB);

    page->is_released = true;
    client_send(client, "0\r\n\r\n");
    assert_reply(read_reply(client), 200, "");
    assert_int_equal(page->uploaded_bytes, sent);
}

static void upload_may_be_answered_early_or_broken_off(void **state)
{
    (void)state;
    scenario_begin();
    struct http_client *client = NULL;

    for (unsigned is_refused = 0; is_refused < 2; is_refused++) {
        unsigned status = is_refused ? 413 : 200;

        origin_says("/early", .status = status, .size = 20, .ignores_upload = true);
        client = begin_request("PUT /early", "Content-Length: 9000000\r\n");
        send_upload(client, 0, 1000, false);
        assert_reply(read_reply(client), status, "Connection: close");
        if (!is_refused)
            send_upload(client, 1000, 9000000, false);
        assert_true(is_closed(client));
    }

    for (unsigned is_malformed = 0; is_malformed < 2; is_malformed++) {
        struct page *page = origin_says("/a", .size = 1);

        client = begin_request("PUT /a", "Transfer-Encoding: chunked\r\n");
        send_upload(client, 0, 1000, true);
        await(page->requests);
        if (is_malformed)
            client_send(client, "0x0\r\n\r\n");
        else
            assert_int_equal(shutdown(client->wire.fd, SHUT_WR), 0);
        assert_reply(read_reply(client), 400, "");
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
    scenario_begin();
    await_idle();
    unsigned requests = scenario.origin->requests;
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct http_client *client = client_connect(scenario.server->http);

        client_send(client, "POST /a HTTP/1.1\r\nHost: a\r\n%s\r\n0\r\n\r\n%s", fields[i],
                    smuggled);
        assert_reply(read_reply(client), 400, "Connection: close");
        assert_true(is_closed(client));
    }
    assert_reply(ask_raw("GET /a HTTP/1.1\r\n\r\n"), 400, "");
    assert_reply(ask_raw("GET /a HTTP/1.1\r\nHost: a/b\r\n\r\n"), 400, "");
    assert_reply(ask_raw("GET /a HTTP/3.0\r\nHost: a\r\n\r\n"), 505, "");
    assert_reply(ask_raw("\x16\x03\x01"), 400, "");
    assert_reply(ask("GET /a b", ""), 400, "");
    assert_reply(get("/a", "Expect: more\r\n"), 417, "");
    assert_int_equal(scenario.origin->requests, requests);
}

static void heads_are_served_up_to_their_limits(void **state)
{
    (void)state;
    scenario_begin();
    origin_says("/a", .fields = FRESH, .size = 1);

    const char *longest = scenario_text("/a?%s", scenario_repeat("x", 8 * KIB - 3));
    assert_miss(longest, "");
    assert_hit(longest, "");
    assert_miss(scenario_text("%.8191sy", longest), "");
    assert_reply(get(scenario_text("%sx", longest), ""), 414, "");
    assert_reply(ask_raw(scenario_text("GET /%s", scenario_repeat("x", 9000))), 414, "");

    assert_miss("/a?many", scenario_repeat("A: b\r\n", 99));
    assert_reply(get("/a", scenario_repeat("A: b\r\n", 100)), 431, "");
    assert_miss("/a?long", scenario_text("A: %s\r\n", scenario_repeat("x", 32000)));
    assert_reply(get("/a", scenario_text("A: %s\r\n", scenario_repeat("x", 32 * KIB))), 431, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(pipelined_requests_are_answered_in_order),
        scenario_test(http_1_0_gets_no_chunks_and_sees_a_cut),
        scenario_test(uploads_arrive_whole_in_either_framing),
        scenario_test(origin_that_does_not_read_holds_back_an_upload),
        scenario_test(upload_may_be_answered_early_or_broken_off),
        scenario_test(ambiguous_requests_are_refused_and_end_the_connection),
        scenario_test(heads_are_served_up_to_their_limits),
    };

    return scenarios_run_on_both_pollers(tests, COUNT_OF(tests));
}
