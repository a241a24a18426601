/* A healthy cluster of four answers at any node as one server would. */
#include "tests/support/cluster_scenario.h"
#include "tests/support/random.h"

#define LARGE (2 * MIB + 300 * KIB + 7)

enum { NODES = 4 };

static const uint64_t small_and_large[] = {5000, LARGE};

static void begin(void)
{
    cluster_scenario_begin(.nodes = NODES, .flags = SMALL_NODE "--compress yes");
}

static const char *range(uint64_t start, uint64_t end)
{
    return scenario_text("Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", start, end - 1);
}

static void body_of_any_size_is_fetched_once_and_hits_at_every_node(void **state)
{
    static const uint64_t sizes[] = {
        0,
        1,
        128 * KIB - 1,
        128 * KIB,
        128 * KIB + 1,
        192 * KIB - 1,
        192 * KIB,
        192 * KIB + 1,
        MIB - 1,
        MIB,
        MIB + 1,
        5 * MIB + 77,
    };

    (void)state;
    begin();
    for (unsigned i = 0; i < 2 * COUNT_OF(sizes); i++) {
        const char *path = scenario_text("/%u", i);
        uint64_t size = sizes[i / 2];
        struct page *page = origin_says(path, .fields = FRESH, .size = size, .is_chunked = i % 2);

        assert_int_equal(assert_reply(get_at(i / 2, path, ""), 200, "fwd=uri-miss")->size, size);
        for (unsigned node = 0; node < NODES; node++)
            assert_int_equal(assert_hit_at(node, path, "")->size, size);
        assert_int_equal(page->requests, 1);
    }
}

/* Returns the most requests that the origin has got for one page. */
static unsigned miss_at_all_nodes_at_once(void)
{
    static const struct script scripts[] = {
        {.fields = FRESH, .size = 5000, .holds_head = true},
        {.fields = FRESH, .size = 5000, .holds_at = 100},
        {.fields = FRESH, .size = LARGE, .holds_head = true},
        {.fields = FRESH, .size = LARGE, .holds_at = MIB + 100},
        {.fields = FRESH, .size = LARGE, .holds_at = 100, .is_chunked = true},
    };
    struct page *pages[COUNT_OF(scripts)];
    struct http_client *clients[COUNT_OF(scripts)][2 * NODES];
    unsigned most = 0;

    for (unsigned i = 0; i < COUNT_OF(scripts); i++) {
        pages[i] = mock_origin_add(scenario.origin, scenario_text("/%u", i), scripts[i]);
        for (unsigned c = 0; c < 2 * NODES; c++) {
            talk_to(c);
            clients[i][c] = begin_request(scenario_text("GET /%u", i), "");
        }
        await(pages[i]->requests);
    }

    /* A lead that waits this long for the origin must not be taken for a silent one. */
    usleep(1500 * 1000);
    mock_origin_release(scenario.origin);
    for (unsigned i = 0; i < COUNT_OF(scripts); i++) {
        for (unsigned c = 0; c < 2 * NODES; c++)
            assert_int_equal(assert_reply(read_reply(clients[i][c]), 200, "")->size,
                             scripts[i].size);
        most = MAX(most, pages[i]->requests);
    }
    return most;
}

static void concurrent_misses_at_all_nodes_make_one_origin_request(void **state)
{
    (void)state;

    /* On an overloaded machine a lead can be so late that another node rightly fetches too. */
    for (unsigned tries = 0; tries < 5; tries++) {
        begin();
        uint64_t failures = testbed_total(cluster, "weir_cluster_peer_failures_total") +
                            testbed_total(cluster, "weir_cluster_failovers_total");

        if (miss_at_all_nodes_at_once() == 1)
            return;
        assert_true(testbed_total(cluster, "weir_cluster_peer_failures_total") +
                        testbed_total(cluster, "weir_cluster_failovers_total") >
                    failures);
    }
    fail_msg("a lead was passed over in each try");
}

static void body_streams_to_every_node_while_the_origin_still_sends(void **state)
{
    struct http_client *clients[NODES];

    (void)state;
    begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = LARGE, .holds_at = MIB + 10);
    for (unsigned node = 0; node < NODES; node++) {
        talk_to(node);
        clients[node] = begin_request("GET /a", "");
        assert_int_equal(read_reply_until(clients[node], MIB + 10)->size, MIB + 10);
    }

    for (unsigned node = 1; node < NODES; node++)
        client_close(clients[node]);
    page->is_released = true;
    assert_int_equal(assert_reply(read_reply(clients[0]), 200, "")->size, LARGE);
    assert_int_equal(assert_hit_at(1, "/a", "")->size, LARGE);
    assert_int_equal(page->requests, 1);
}

static void range_may_begin_and_end_anywhere(void **state)
{
    struct random random = {3};

    (void)state;
    begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = LARGE);
    assert_reply(get("/a", ""), 200, "");
    testbed_await_idle(cluster);

    /* Both ends lie within a byte of a sub-chunk's edge. */
    for (unsigned i = 0; i < 60; i++) {
        uint64_t start = (1 + random_below(&random, LARGE / (64 * KIB))) * 64 * KIB - 1 + i % 3;
        uint64_t end = align_up(start + 2, 64 * KIB) - 1 + random_below(&random, 3) +
                       random_below(&random, i % 2 ? 3 : 20) * 64 * KIB;
        const struct message *reply = assert_reply(get_at(i, "/a", range(start, end)), 206, "hit");

        assert_int_equal(reply->offset, start);
        assert_int_equal(reply->size, MIN(end, LARGE) - start);
    }

    for (unsigned node = 0; node < NODES; node++) {
        assert_int_equal(assert_reply(get_at(node, "/a", "Range: bytes=-5\r\n"), 206, "")->offset,
                         LARGE - 5);
        assert_reply(get("/a", range(LARGE, LARGE + 1)), 416, "");
        assert_reply(get("/a", "Range: bytes=0-9\r\nIf-Range: \"v0\"\r\n"), 200, "hit");
    }
    assert_int_equal(page->requests, 1);
}

static void range_that_misses_fetches_only_its_slices(void **state)
{
    (void)state;
    begin();
    for (unsigned node = 0; node < NODES; node++) {
        const char *path = scenario_text("/%u", node);
        struct page *page = origin_says(path, .fields = FRESH, .size = LARGE);

        assert_reply(get_at(node, path, range(MIB + 5, MIB + 15)), 206, "");
        testbed_await_idle(cluster);
        assert_reply(get_at(node + 1, path, range(MIB, 2 * MIB)), 206, "hit");
        assert_int_equal(page->sent_bytes, MIB);

        assert_int_equal(assert_reply(get_at(node + 2, path, range(0, LARGE)), 206, "")->size,
                         LARGE);
        assert_int_equal(assert_hit_at(node + 3, path, "")->size, LARGE);
        assert_int_equal(page->sent_bytes, LARGE);
    }
}

static void head_and_conditions_are_answered_from_the_cache(void **state)
{
    (void)state;
    begin();
    for (unsigned i = 0; i < COUNT_OF(small_and_large); i++) {
        const char *path = scenario_text("/%u", i);
        struct page *page = origin_says(path, .fields = FRESH, .size = small_and_large[i]);

        assert_reply(get(path, ""), 200, "");
        testbed_await_idle(cluster);
        for (unsigned node = 0; node < NODES; node++) {
            const struct message *head = ask_at(node, scenario_text("HEAD %s", path), "");

            assert_int_equal(message_number(assert_reply(head, 200, "hit"), "Content-Length"),
                             small_and_large[i]);
            assert_reply(get(path, "If-None-Match: \"v1\"\r\n"), 304, "hit");
            assert_reply(get(path, "If-None-Match: \"v0\"\r\n"), 200, "hit");
            assert_reply(get("/absent", "Cache-Control: only-if-cached\r\n"), 504, "");
        }
        assert_int_equal(page->requests, 1);
    }
}

static void variants_stay_apart(void **state)
{
    (void)state;
    begin();
    for (unsigned i = 0; i < COUNT_OF(small_and_large); i++) {
        const char *path = scenario_text("/%u", i);

        for (unsigned color = 1; color <= 3; color++) {
            origin_says(path, .fields = FRESH "Vary: Color\r\n", .size = small_and_large[i],
                        .version = color);
            assert_reply(get_at(color, path, scenario_text("Color: %u\r\n", color)), 200, "miss");
            testbed_await_idle(cluster);
        }
        for (unsigned turn = 0; turn < 3 * NODES; turn++)
            assert_int_equal(
                assert_hit_at(turn, path, scenario_text("Color: %u\r\n", 1 + turn % 3))->version,
                1 + turn % 3);
    }
}

static void stale_response_is_revalidated_once_for_all_nodes(void **state)
{
    (void)state;
    begin();
    for (unsigned i = 0; i < 2 * NODES; i++) {
        const char *path = scenario_text("/%u", i);
        uint64_t size = small_and_large[i / NODES];
        struct page *page =
            origin_says(path, .fields = STALE, .fields_of_304 = FRESH, .size = size);

        assert_reply(get_at(i, path, ""), 200, "miss");
        testbed_await_idle(cluster);
        assert_int_equal(assert_reply(get_at(i + 1, path, ""), 200, "fwd-status=304")->size, size);
        assert_int_equal(assert_hit_at(i + 2, path, "")->size, size);
        assert_int_equal(page->requests, 2);
        assert_int_equal(page->sent_bytes, size);

        origin_says(path, .fields = FRESH, .size = size, .version = 2);
        assert_int_equal(get_at(i + 3, path, "Cache-Control: no-cache\r\n")->version, 2);
        assert_int_equal(assert_hit_at(i, path, "")->version, 2);
    }
}

static void text_is_compressed_once_for_all_nodes_and_protocols(void **state)
{
    static char text[MIB];
    static const size_t sizes[] = {5000, sizeof text};
    struct random random = {5};

    (void)state;
    begin();
    for (size_t i = 0; i < sizeof text; i++)
        text[i] = (char)('a' + random_below(&random, 26));

    for (unsigned i = 0; i < COUNT_OF(sizes); i++) {
        uint64_t compressions = testbed_total(cluster, "weir_http_compressions_total");
        struct page *page = origin_says(scenario_text("/%u", i), .data = text, .size = sizes[i],
                                        .fields = FRESH "Content-Type: text/plain\r\n");

        for (unsigned node = 0; node < NODES; node++) {
            size_t size = 0;

            assert_ran(scenario_run(CURL "%s --compressed -H Accept-Encoding:gzip -H Host:%s -D - "
                                         "-o %s http://127.0.0.1:%u/%u",
                                    node % 2 ? "--http2-prior-knowledge" : "", scenario.host,
                                    folder_path(scenario_folder(), "body"),
                                    cluster->nodes[node].http_port, i),
                       "ncoding: gzip\r\n");
            const char *body = folder_read(scenario_folder(), "body", &size);
            assert_int_equal(size, sizes[i]);
            assert_memory_equal(body, text, size);
            testbed_await_idle(cluster);
        }
        assert_int_equal(page->requests, 1);
        assert_int_equal(testbed_total(cluster, "weir_http_compressions_total"), compressions + 1);
    }
}

static void http2_clients_miss_and_hit_at_every_node(void **state)
{
    (void)state;
    begin();
    struct page *page = origin_says("/a", .fields = FRESH, .size = LARGE);
    for (unsigned node = 0; node < NODES; node++) {
        size_t size = 0;

        assert_ran(scenario_run(CURL "--http2-prior-knowledge -H Host:%s -D - -o %s "
                                     "http://127.0.0.1:%u/a",
                                scenario.host, folder_path(scenario_folder(), "body"),
                                cluster->nodes[node].http_port),
                   node ? "weir; hit" : "fwd=uri-miss");
        const char *body = folder_read(scenario_folder(), "body", &size);
        assert_int_equal(size, LARGE);
        for (size_t at = 0; at < size; at += WIRE_BYTES)
            assert_memory_equal(body + at, generated_at(1, at), MIN(size - at, WIRE_BYTES));
        testbed_await_idle(cluster);
    }
    assert_int_equal(page->requests, 1);
}

static void uploads_and_websockets_pass_through_any_node(void **state)
{
    (void)state;
    begin();
    struct page *form = origin_says("/form", .size = 9);
    origin_says("/ws", .echoes = true,
                .raw = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\n"
                       "Upgrade: websocket\r\n\r\n");

    for (unsigned node = 0; node < NODES; node++) {
        char echo[5] = "";

        talk_to(node);
        struct http_client *client = begin_request("POST /form", "Content-Length: 300000\r\n");
        send_upload(client, 0, 300000, false);
        assert_reply(read_reply(client), 200, "");

        client = begin_request("GET /ws", "Connection: Upgrade\r\nUpgrade: websocket\r\n");
        assert_reply(read_reply(client), 101, "");
        client_send(client, "ping");
        assert_true(wire_read(&client->wire, echo, 4));
        assert_string_equal(echo, "ping");
    }
    assert_int_equal(form->uploaded_bytes, NODES * 300000);
}

static void private_or_broken_response_is_not_shared(void **state)
{
    (void)state;
    begin();
    struct page *private = origin_says("/private", .fields = PRIVATE, .size = LARGE);
    struct page *cookie = origin_says("/cookie", .fields = FRESH "Set-Cookie: a=b\r\n", .size = 9);
    origin_says("/cut", .fields = FRESH, .size = LARGE, .is_chunked = true, .cuts_at = MIB + 9);

    for (unsigned node = 0; node < NODES; node++) {
        assert_int_equal(assert_reply(get_at(node, "/private", ""), 200, "")->size, LARGE);
        assert_reply(get("/cookie", ""), 200, "Set-Cookie: a=b");
        assert_false(get("/cut", "")->is_whole);
        testbed_await_idle(cluster);
    }
    assert_int_equal(private->requests, NODES);
    assert_int_equal(cookie->requests, NODES);
}

static void origin_and_client_see_no_sign_of_forwarding(void **state)
{
    const char *request = NULL;

    (void)state;
    begin();
    struct page *page = origin_says("/a", .fields = FRESH "Surrogate-Key: tag\r\n", .size = 9);
    for (unsigned node = 0; node < NODES; node++) {
        uint64_t own = testbed_metric(cluster, node, "weir_http_requests_total{result=\"miss\"}");
        uint64_t all = testbed_total(cluster, "weir_http_requests_total{result=\"miss\"}");

        talk_to(node);
        assert_reply(ask_admin("PURGE /a", ""), 200, "");
        const struct message *reply = get("/a", "X-Forwarded-For: 192.0.2.1\r\n");
        assert_null(message_field(assert_reply(reply, 200, "uri-miss"), "Surrogate-Key"));
        assert_null(strstr(message_field(reply, "Cache-Status"), "Cache-Status"));

        request = request ? request : last_request(page);
        assert_string_equal(last_request(page), request);
        assert_null(strstr(request, "192.0.2.1"));

        await(metric("weir_http_requests_total{result=\"miss\"}") == own + 1);
        assert_int_equal(testbed_total(cluster, "weir_http_requests_total{result=\"miss\"}"),
                         all + 1);
    }
    assert_int_equal(page->requests, NODES);
}

static double copies_stored(const char *name, uint64_t size, unsigned count)
{
    testbed_await_idle(cluster);
    uint64_t before = testbed_total(cluster, "weir_set_bytes_total");

    origin_says(name, .fields = FRESH, .size = size);
    for (unsigned i = 0; i < count; i++)
        assert_reply(get_at(i, scenario_text("%s?%u", name, i), ""), 200, "miss");
    testbed_await_idle(cluster);
    return (double)(testbed_total(cluster, "weir_set_bytes_total") - before) /
           (double)(size * count);
}

static void large_bodies_take_four_thirds_and_small_ones_two_copies(void **state)
{
    (void)state;
    begin();
    assert_near(copies_stored("/small", 100 * KIB, 8), 2, 0.03);
    assert_near(copies_stored("/just-large", 129 * KIB, 8), 4.0 / 3, 0.03);
    assert_near(copies_stored("/large", LARGE, 4), 4.0 / 3, 0.03);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(body_of_any_size_is_fetched_once_and_hits_at_every_node),
        cluster_test(concurrent_misses_at_all_nodes_make_one_origin_request),
        cluster_test(body_streams_to_every_node_while_the_origin_still_sends),
        cluster_test(range_may_begin_and_end_anywhere),
        cluster_test(range_that_misses_fetches_only_its_slices),
        cluster_test(head_and_conditions_are_answered_from_the_cache),
        cluster_test(variants_stay_apart),
        cluster_test(stale_response_is_revalidated_once_for_all_nodes),
        cluster_test(text_is_compressed_once_for_all_nodes_and_protocols),
        cluster_test(http2_clients_miss_and_hit_at_every_node),
        cluster_test(uploads_and_websockets_pass_through_any_node),
        cluster_test(private_or_broken_response_is_not_shared),
        cluster_test(origin_and_client_see_no_sign_of_forwarding),
        cluster_test(large_bodies_take_four_thirds_and_small_ones_two_copies),
    };

    return cluster_scenarios_run(tests);
}
