/* Several origins for a site: taking turns, health, retries, and limits. */
#include <signal.h>

#include "base/clock.h"
#include "tests/support/http_scenario.h"

#define STALE_IF_ERROR STALE "Cache-Control: stale-if-error=9000\r\n"

#define says(origin, path, ...) mock_origin_add(origin, path, (struct script){__VA_ARGS__})

static struct mock_origin *first;
static struct mock_origin *second;

/* `between` joins the two origins' URLs. */
static void begin_with_two(const char *between, const char *flags)
{
    first = scenario_other_origin(NULL);
    second = scenario_other_origin(NULL);
    scenario_begin_bare("--threads 2 --origin http://127.0.0.1:%u%shttp://127.0.0.1:%u/ %s",
                        first->port, between, second->port, flags);
}

static const struct message *upload(const char *line)
{
    struct http_client *client = begin_request(line, "Version: 1\r\nContent-Length: 9000\r\n");

    send_upload(client, 0, 9000, false);
    const struct message *reply = read_reply(client);
    client_close(client);
    return reply;
}

/* ---- Health ---- */

static void origins_take_turns_and_one_that_is_down_costs_no_request(void **state)
{
    (void)state;
    begin_with_two(",", "");
    for (unsigned i = 0; i < 10; i++)
        assert_reply(get("/none", ""), 404, "");
    assert_int_equal(first->requests, 5);
    assert_int_equal(second->requests, 5);

    mock_origin_go_down(first);
    for (unsigned i = 0; i < 10; i++)
        assert_reply(get("/none", ""), 404, "");
    assert_int_equal(second->requests, 15);
}

static void request_tries_the_next_origin_only_if_that_is_harmless(void **state)
{
    static const struct {
        const char *line;
        struct script failure;
        unsigned status;
    } cases[] = {
        {"PUT /a", {.raw = ""}, 200},           {"PUT /a", {.raw = "nonsense\r\n"}, 200},
        {"PUT /a", {.status = 503}, 200},       {"PUT /a", {.holds_head = true}, 200},
        {"PUT /a", {.status = 500}, 500},       {"POST /a", {.raw = ""}, 502},
        {"POST /a", {.holds_head = true}, 504}, {"POST /a", {.status = 503}, 503},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        begin_with_two(",", cases[i].failure.holds_head ? "--origin-timeout 1s" : "");
        mock_origin_add(first, "/a", cases[i].failure);
        struct page *page = says(second, "/a", .size = 9);

        assert_reply(upload(cases[i].line), cases[i].status, "");
        assert_int_equal(first->requests, 1);
        assert_int_equal(page->uploaded_bytes, cases[i].status == 200 ? 9000 : 0);
    }

    /* What was never sent can always go elsewhere. */
    begin_with_two(",", "");
    mock_origin_go_down(first);
    struct page *page = says(second, "/a", .size = 9);
    assert_reply(upload("POST /a"), 200, "");
    assert_int_equal(page->uploaded_bytes, 9000);
}

static void failed_origin_is_skipped_even_after_a_reload(void **state)
{
    (void)state;
    begin_with_two(",", "--origin-retry 1h");
    says(first, "/none", .raw = "");
    assert_reply(get("/none", ""), 404, "");

    server_signal(scenario.server, SIGHUP);
    server_await_note(scenario.server, "reloaded", 2);
    for (unsigned i = 0; i < 6; i++)
        assert_reply(get("/none", ""), 404, "");
    assert_int_equal(first->requests, 1);

    /* When nothing else is left, it is tried all the same. */
    says(first, "/none", .size = 9);
    mock_origin_go_down(second);
    assert_reply(get("/none", ""), 200, "");
}

static void backup_serves_only_until_the_origin_is_back(void **state)
{
    (void)state;
    begin_with_two(" --origin-backup ", "--origin-retry 300ms");
    says(first, "/a", .fields = PRIVATE, .size = 9);
    says(second, "/a", .fields = PRIVATE, .size = 9, .version = 2);
    for (unsigned i = 0; i < 4; i++)
        assert_int_equal(get("/a", "")->version, 1);

    says(first, "/a", .raw = "");
    for (unsigned i = 0; i < 4; i++)
        assert_int_equal(get("/a", "")->version, 2);

    says(first, "/a", .fields = PRIVATE, .size = 9);
    await(get("/a", "")->version == 1);
    for (unsigned i = 0; i < 4; i++)
        assert_int_equal(get("/a", "")->version, 1);
}

static void one_slow_url_does_not_take_an_origin_down(void **state)
{
    (void)state;
    begin_with_two(" --origin-backup ", "--origin-retry 1h");
    struct page *slow = says(first, "/slow", .holds_head = true, .raw = "");
    struct http_client *client = begin_request("GET /slow", "");
    await(slow->requests);
    assert_reply(get("/none", ""), 404, "");

    slow->is_released = true;
    assert_reply(read_reply(client), 404, "");
    assert_reply(get("/none", ""), 404, "");
    assert_int_equal(second->requests, 1);
}

static void stale_goes_out_without_a_wait_while_all_origins_are_down(void **state)
{
    (void)state;
    scenario_begin_with("--origin-timeout 1s --origin-retry 1s");
    origin_says("/a", .fields = STALE_IF_ERROR, .size = 9);
    assert_miss("/a", "");
    await_idle();

    struct page *hung =
        origin_says("/a", .fields = FRESH, .size = 9, .version = 2, .holds_head = true);
    assert_reply(get("/a", ""), 200, "stale-if-error");

    /* Each answer comes while the origin still holds its own, and only probes reach it. */
    uint64_t started_ns = monotonic_ns();
    unsigned answers = 0;
    for (; hung->requests < 2; answers++, usleep(10000))
        assert_int_equal(assert_reply(get("/a", ""), 200, "stale-if-error")->version, 1);
    assert_true(answers > (monotonic_ns() - started_ns) / NS_PER_MS / 1000 + 1);

    hung->is_released = true;
    await(get("/a", "")->version == 2);
}

/* ---- Limits ---- */

static void requests_beyond_origin_connections_wait_their_turn(void **state)
{
    struct http_client *clients[12];

    (void)state;
    scenario_begin_with("--origin-connections 2 --connect-timeout 60s");
    struct page *page = origin_says("/a", .fields = PRIVATE, .size = 9, .holds_head = true);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = begin_request(scenario_text("GET /a?%zu", i), "");
    await(metric("weir_http_fetches") == COUNT_OF(clients) && page->requests >= 2);
    usleep(50000);
    assert_int_equal(page->requests, 2);

    page->is_released = true;
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        assert_reply(read_reply(clients[i]), 200, "");
        client_close(clients[i]);
    }

    scenario_begin_with("--origin-connections 1 --connect-timeout 1s");
    page = origin_says("/a", .holds_head = true);
    (void)begin_request("GET /a", "");
    await(page->requests);
    assert_reply(get("/none", ""), 503, "");
    page->is_released = true;
}

static void hung_origin_leaves_room_for_other_sites(void **state)
{
    static const struct {
        const char *limit;
        unsigned clients;
        bool is_one_url;
        bool do_clients_leave;
    } cases[] = {
        {"max_connections = 20", 19, false, false},
        {"max_connections = 20", 19, true, false},
        {"max_connections = 20", 40, false, true},
        {"buffer_memory = 8M", 300, false, false},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct mock_origin *sick = scenario_other_origin(NULL);
        struct mock_origin *well = scenario_other_origin(NULL);
        struct page *page = says(sick, "/a", .fields = FRESH, .holds_head = true);

        scenario_begin_bare(
            "--threads 2 --config %s",
            folder_write_text(scenario_folder(), "weir.conf",
                              scenario_text("%s\norigin = http://127.0.0.1:%u\n"
                                            "[sick.test]\norigin = http://127.0.0.1:%u\n",
                                            cases[i].limit, well->port, sick->port)));
        for (unsigned n = 0; n < cases[i].clients; n++) {
            struct http_client *client = client_connect(scenario.server->http);

            client_send(client,
                        "GET /a?%u HTTP/1.1\r\nHost: sick.test\r\nConnection: close\r\n\r\n",
                        cases[i].is_one_url ? 0 : n);
            if (cases[i].do_clients_leave)
                client_close(client);
        }

        await(metric("weir_http_responses_total{class=\"5xx\"}") > 0);
        await(get("/none", "")->status == 404);
        assert_in_range(page->requests, 0, cases[i].clients * 2 / 3);
        page->is_released = true;
    }
}

/* ---- Clients that leave, or are slow ---- */

static void fetch_that_nobody_needs_is_cancelled(void **state)
{
    static const char *const requests[][2] = {
        {"GET /a", "Authorization: a\r\n"}, {"HEAD /a", ""}, {"OPTIONS /a", ""}, {"GET /own", ""}};
    struct http_client *clients[COUNT_OF(requests)];

    (void)state;
    scenario_begin_with("--origin-timeout 1h");
    origin_says("/own", .fields = PRIVATE);
    assert_reply(get("/own", ""), 200, "");

    origin_says("/own", .holds_head = true);
    origin_says("/a", .holds_head = true);
    struct page *storable = origin_says("/b", .fields = FRESH, .size = 9, .holds_head = true);
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        clients[i] = begin_request(requests[i][0], requests[i][1]);
    client_close(begin_request("GET /b", ""));
    await(scenario.origin->requests == 2 + COUNT_OF(requests));

    for (size_t i = 0; i < COUNT_OF(requests); i++)
        client_close(clients[i]);
    await(metric("weir_http_aborted_responses_total") == 1 + COUNT_OF(requests));
    await(metric("weir_http_fetches") == 1);
    storable->is_released = true;
    assert_hit("/b", "");
}

static void client_that_only_shuts_down_its_sending_side_gets_its_response(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/a", .fields = PRIVATE, .size = 9, .holds_head = true);
    struct http_client *client = begin_request("GET /a", "");
    char start[4];

    assert_int_equal(shutdown(client->wire.fd, SHUT_WR), 0);
    await(recv(client->wire.fd, start, sizeof start, MSG_PEEK) >= 2);
    page->is_released = true;
    assert_reply(read_reply(client), 200, "HTTP/1.1 200 OK\r\n");
}

static void slow_client_does_not_hold_the_origin(void **state)
{
    (void)state;
    scenario_begin();
    for (unsigned i = 0; i < 4; i++) {
        const char *path = scenario_text("/%u", i);
        struct page *page = origin_says(path, .fields = i / 2 ? FRESH : PRIVATE, .size = 15 * MIB,
                                        .is_chunked = i % 2);
        struct http_client *client = begin_request(scenario_text("GET %s", path), "");

        await(page->requests && metric("weir_http_fetches") == 0);
        assert_int_equal(assert_reply(read_reply(client), 200, "")->size, 15 * MIB);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(origins_take_turns_and_one_that_is_down_costs_no_request),
        scenario_test(request_tries_the_next_origin_only_if_that_is_harmless),
        scenario_test(failed_origin_is_skipped_even_after_a_reload),
        scenario_test(backup_serves_only_until_the_origin_is_back),
        scenario_test(one_slow_url_does_not_take_an_origin_down),
        scenario_test(stale_goes_out_without_a_wait_while_all_origins_are_down),
        scenario_test(requests_beyond_origin_connections_wait_their_turn),
        scenario_test(hung_origin_leaves_room_for_other_sites),
        scenario_test(fetch_that_nobody_needs_is_cancelled),
        scenario_test(client_that_only_shuts_down_its_sending_side_gets_its_response),
        scenario_test(slow_client_does_not_hold_the_origin),
    };

    return scenarios_run(tests);
}
