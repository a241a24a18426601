/* What an origin says before or instead of a final response: 1xx, and the WebSocket upgrade. */
#include "tests/support/http_scenario.h"

#define UPGRADE "Connection: keep-alive, Upgrade\r\nUpgrade: WebSocket\r\n"
#define SWITCHING                                                                                  \
    "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"            \
    "Sec-WebSocket-Accept: abc\r\n\r\n"

#define says(origin, path, ...) mock_origin_add(origin, path, (struct script){__VA_ARGS__})

static void interim_responses_reach_the_client_and_are_not_stored(void **state)
{
    static const char response[] =
        "HTTP/1.1 100 Continue\r\n\r\n"
        "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\nConnection: Hop\r\nHop: 1\r\n\r\n"
        "HTTP/1.1 103 Early Hints\r\nLink: </b.css>\r\n\r\n"
        "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 2\r\n\r\nab";

    (void)state;
    scenario_begin();
    origin_says("/a", .raw = response);
    struct http_client *client = begin_request("GET /a", "");
    assert_null(message_field(assert_reply(read_reply(client), 103, "</a.css>"), "Hop"));
    assert_null(strstr(assert_reply(read_reply(client), 103, "</b.css>")->head, "a.css"));
    assert_null(message_field(assert_reply(read_reply(client), 200, "stored"), "Link"));
    assert_null(message_field(assert_hit("/a", ""), "Link"));

    assert_reply(ask_raw("GET /a?old HTTP/1.0\r\n\r\n"), 200, "");

    const struct run *run = scenario_run(CURL "-i --http2-prior-knowledge http://127.0.0.1:%u/a?h2",
                                         scenario.server->http);
    assert_ran(run, "HTTP/2 103 \r\nlink: </a.css>\r\n\r\nHTTP/2 103");
    assert_ran(run, "\r\n\r\nab");
}

static struct http_client *open_tunnel(void)
{
    struct http_client *client = begin_request("GET /ws", UPGRADE);

    assert_reply(read_reply(client), 101, "Upgrade: websocket\r\n");
    assert_contains(client->reply.head, "Sec-WebSocket-Accept: abc\r\n");
    return client;
}

static void expect(struct http_client *client, const char *data, size_t size)
{
    static char got[WIRE_BYTES];

    assert_true(wire_read(&client->wire, got, size));
    assert_memory_equal(got, data, size);
}

/* Sends without reading until every buffer on the way is full. Returns how much that was. */
static uint64_t flood(struct http_client *client)
{
    uint64_t sent = 0;

    for (unsigned refusals = 0; refusals < 10 && sent < GIB;) {
        ssize_t size =
            send(client->wire.fd, generated_at(1, sent), WIRE_BYTES, MSG_DONTWAIT | MSG_NOSIGNAL);

        sent += (uint64_t)MAX(size, 0);
        refusals = size > 0 ? 0 : refusals + 1;
        usleep(size > 0 ? 0 : 10000);
    }
    return sent;
}

static void websocket_passes_bytes_both_ways_with_back_pressure(void **state)
{
    const char *certificate = scenario_certificate("origin", "DNS:localhost");

    (void)state;
    for (unsigned uses_tls = 0; uses_tls < 2; uses_tls++) {
        struct mock_origin *origin = scenario_other_origin(uses_tls ? certificate : NULL);

        scenario_begin_bare("--origin %s://localhost:%u --origin-ca %s --buffer-memory 8M",
                            uses_tls ? "https" : "http", origin->port, certificate);
        says(origin, "/ws", .fields = FRESH, .size = 9);
        assert_miss("/ws", "");

        struct page *page = says(origin, "/ws", .raw = SWITCHING "hello", .echoes = true);
        struct http_client *client = open_tunnel();
        assert_contains(last_request(page), "Connection: Upgrade\r\nUpgrade: websocket\r\n");
        expect(client, "hello", 5);

        uint64_t sent = flood(client);
        assert_in_range(sent, WIRE_BYTES, GIB - 1);
        assert_int_equal(shutdown(client->wire.fd, SHUT_WR), 0);
        for (uint64_t at = 0; at < sent; at += WIRE_BYTES)
            expect(client, generated_at(1, at), MIN(sent - at, WIRE_BYTES));
        assert_true(is_closed(client));
        assert_hit("/ws", "");
    }
}

static void only_a_websocket_that_both_sides_want_is_opened(void **state)
{
    (void)state;
    scenario_begin();
    struct page *page = origin_says("/ws", .raw = SWITCHING, .echoes = true);
    assert_reply(get("/ws", ""), 502, "");
    assert_reply(get("/ws", "Connection: Upgrade\r\nUpgrade: h2c\r\n"), 502, "");
    assert_null(strstr(last_request(page), "Upgrade"));

    origin_says("/ws", .raw = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: h2c\r\n\r\n");
    assert_reply(get("/ws", UPGRADE), 502, "");

    /* After a refusal, what follows is the next request, and no tunnel's data. */
    origin_says("/ws", .status = 403, .size = 9);
    struct http_client *client = begin_request("GET /ws", UPGRADE);
    send_request(client, "PURGE /a", "");
    assert_reply(read_reply(client), 403, "fwd-status=403");
    assert_reply(read_reply(client), 403, "detail=refused");
}

static void tunnel_timeout_alone_ends_an_idle_websocket(void **state)
{
    (void)state;
    scenario_begin_with("--origin-timeout 1s --client-timeout 1s --tunnel-timeout 3s");
    origin_says("/ws", .raw = SWITCHING, .echoes = true);
    struct http_client *client = open_tunnel();

    usleep(1500000);
    client_send(client, "ping");
    expect(client, "ping", 4);
    assert_true(is_closed(client));
    await(scenario.origin->closed_connections == 1);
}

static void idle_websockets_take_little_memory_and_end_with_the_drain(void **state)
{
    struct http_client *clients[200];

    (void)state;
    scenario_begin_with("--buffer-memory 8M --drain-timeout 100ms");
    origin_says("/ws", .raw = SWITCHING, .echoes = true);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = open_tunnel();
    assert_reply(get("/none", ""), 404, "");

    client_close(clients[0]);
    await(scenario.origin->closed_connections == 1);
    client_send(clients[1], "ping");
    expect(clients[1], "ping", 4);
    server_stop(scenario.server);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(interim_responses_reach_the_client_and_are_not_stored),
        scenario_test(websocket_passes_bytes_both_ways_with_back_pressure),
        scenario_test(only_a_websocket_that_both_sides_want_is_opened),
        scenario_test(tunnel_timeout_alone_ends_an_idle_websocket),
        scenario_test(idle_websockets_take_little_memory_and_end_with_the_drain),
    };

    return scenarios_run_on_both_pollers(tests, COUNT_OF(tests));
}
