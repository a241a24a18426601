/* The bound on the server's memory that docs/reference/http.md states, under bursts from clients
 * that do not read, and how HTTP/2 streams that share a connection wait for each other. */
#include <fcntl.h>
#include <sys/resource.h>

#include "tests/support/http_scenario.h"

enum { H2_DATA, H2_HEADERS, H2_PRIORITY, H2_RESET, H2_SETTINGS, H2_WINDOW_UPDATE = 8 };
enum { H2_END_STREAM = 1, H2_END_HEADERS = 4, H2_STREAMS = 100 };
enum { CACHE_MIB = 16, BUFFER_MIB = 16, OBJECTS = 40, MOST_CLIENTS = 800 };

/* A sanitizer's own memory would drown the server's. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
enum { MEASURES_MEMORY = 0 };
#else
enum { MEASURES_MEMORY = 1 };
#endif

/* ---- Clients ---- */

static void send_all(int fd, const void *data, size_t size)
{
    /* The server may drop a client when memory runs out. */
    (void)send(fd, data, size, MSG_NOSIGNAL);
}

static void send_frame(int fd, uint8_t type, uint8_t flags, unsigned stream, const void *payload,
                       size_t size)
{
    uint8_t frame[256] = {0, 0, (uint8_t)size, type, flags, 0, 0, 0, (uint8_t)stream};

    memcpy(frame + 9, payload, size);
    send_all(fd, frame, 9 + size);
}

/* Each stream may take 1 GiB at once, or nothing, and the connection 64 KiB. */
static void begin_h2(int fd, bool opens_streams)
{
    static const char preface[] = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
    const uint8_t initial_window[] = {0, 4, opens_streams ? 0x40 : 0, 0, 0, 0};

    send_all(fd, preface, strlen(preface));
    send_frame(fd, H2_SETTINGS, 0, 0, initial_window, sizeof initial_window);
}

static void open_window(int fd, unsigned stream, uint32_t bytes)
{
    const uint8_t increment[] = {0, (uint8_t)(bytes >> 16), (uint8_t)(bytes >> 8), (uint8_t)bytes};

    send_frame(fd, H2_WINDOW_UPDATE, 0, stream, increment, sizeof increment);
}

/* In HPACK: the method and http from the static table, then :path and :authority as literals. A
 * POST's body is still to come. */
static void send_h2_request(int fd, unsigned stream, const char *path, bool is_post)
{
    char block[128];
    int size = snprintf(block, sizeof block, "%c\x86\x04%c%s\x01%c%s", is_post ? 0x83 : 0x82,
                        (char)strlen(path), path, (char)strlen(scenario.host), scenario.host);

    send_frame(fd, H2_HEADERS, is_post ? H2_END_HEADERS : H2_END_HEADERS | H2_END_STREAM, stream,
               block, (size_t)size);
}

struct frame {
    uint8_t type;
    uint8_t flags;
    unsigned stream;
    uint32_t size;
};

static struct frame read_frame(struct http_client *client)
{
    static char payload[16 * KIB];
    uint8_t head[9];

    assert_true(wire_read(&client->wire, head, sizeof head));
    struct frame frame = {head[3], head[4], head[8], (uint32_t)head[1] << 8 | head[2]};
    assert_true(wire_read(&client->wire, payload, frame.size));
    return frame;
}

static bool ends_stream(struct frame frame)
{
    return frame.type <= H2_HEADERS && (frame.flags & H2_END_STREAM);
}

/* ---- The bound ---- */

static uint64_t status_bytes(const char *name)
{
    char text[4096] = "";
    int fd = open(scenario_text("/proc/%d/status", scenario.server->pid), O_RDONLY | O_CLOEXEC);

    assert_true(read(fd, text, sizeof text - 1) > 0);
    close(fd);
    const char *line = strstr(text, name);
    assert_non_null(line);
    return strtoull(line + strlen(name), NULL, 10) * KIB;
}

static void begin_small_server(void)
{
    static unsigned count;

    scenario_begin_with("--memcached 127.0.0.1:0 --threads 2 --memory %dM --buffer-memory %dM "
                        "--hot-memory 0 --admission all --devices %s --device-size 256M",
                        CACHE_MIB, BUFFER_MIB,
                        folder_path(scenario_folder(), scenario_text("device%u", count++)));
}

static void store_pages(uint64_t size)
{
    origin_says("/a", .fields = FRESH, .size = size);
    for (unsigned i = 0; i < OBJECTS; i++)
        assert_reply(get(scenario_text("/a?%u", i), ""), 200, "");
    assert_hit("/a?0", "");
}

/* Has clients ask and never read, then leave. */
static void check_burst(uint16_t port, size_t count, uint64_t bytes_each,
                        void (*ask_much)(int fd, size_t number))
{
    uint64_t bound = (CACHE_MIB + BUFFER_MIB * 3 / 2 + 24 + 2 * 16) * MIB + count * bytes_each;
    uint64_t before = status_bytes("VmRSS:");
    int fds[MOST_CLIENTS];

    for (size_t i = 0; i < count; i++)
        fds[i] = loopback_connect(port);
    for (size_t i = 0; i < count; i++)
        ask_much(fds[i], i);
    usleep(700000);
    for (size_t i = 0; i < count; i++)
        close(fds[i]);
    await(metric("weir_connections") == 0 && metric("weir_buffer_bytes") < 2 * MIB);

    if (MEASURES_MEMORY) {
        assert_in_range(status_bytes("VmHWM:"), 0, bound);

        /* The cache may have filled, and each worker has touched its buffers for receiving. */
        await(status_bytes("VmRSS:") < before + (CACHE_MIB + 2 * 4) * MIB);
    }
}

static void ask_for_stored_over_h2(int fd, size_t number)
{
    char path[32];

    begin_h2(fd, number % 2);
    for (unsigned i = 0; i < H2_STREAMS; i++) {
        snprintf(path, sizeof path, "/a?%zu", (number + i) % OBJECTS);
        send_h2_request(fd, 1 + 2 * i, path, false);
    }
}

static void http_2_hits_stay_within_the_bound(void **state)
{
    static const uint64_t sizes[] = {120000, 200000, 1500000};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        begin_small_server();
        store_pages(sizes[i]);
        check_burst(scenario.server->http, 60, 64 * KIB, ask_for_stored_over_h2);
    }
}

static void ask_for_new_over_h2(int fd, size_t number)
{
    char path[32];

    begin_h2(fd, true);
    for (unsigned i = 0; i < H2_STREAMS; i++) {
        snprintf(path, sizeof path, "/a?%zu-%u", number, i);
        send_h2_request(fd, 1 + 2 * i, path, false);
    }
}

static void http_2_misses_stay_within_the_bound(void **state)
{
    (void)state;
    begin_small_server();
    origin_says("/a", .fields = FRESH, .size = 3 * MIB);
    check_burst(scenario.server->http, 10, 64 * KIB, ask_for_new_over_h2);
}

static void pipeline_requests(int fd, size_t number)
{
    static char requests[96 * KIB];
    size_t size = 0;

    while (size + 100 < sizeof requests)
        size += (size_t)sprintf(requests + size, "GET /a?%zu HTTP/1.1\r\nHost: %s\r\n\r\n",
                                number % OBJECTS, scenario.host);
    (void)send(fd, requests, size, MSG_NOSIGNAL | MSG_DONTWAIT);
}

static void pipelined_hits_stay_within_the_bound(void **state)
{
    static const uint64_t sizes[] = {120000, 1500000};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        begin_small_server();
        store_pages(sizes[i]);
        check_burst(scenario.server->http, MOST_CLIENTS, 4 * KIB, pipeline_requests);
    }
}

/* The misses come first, so that the large values are a surprise. */
static void ask_for_many_values(int fd, size_t number)
{
    char line[2048] = "get";
    char *end = line + 3;

    for (size_t i = 0; i < 200; i++)
        end += sprintf(end, i < 100 ? " no%zu" : " k%zu", (number + i) % OBJECTS);
    send_all(fd, line, (size_t)(stpcpy(end, "\r\n") - line));
}

static void multi_gets_of_large_values_stay_within_the_bound(void **state)
{
    char answer[8];

    (void)state;
    begin_small_server();
    struct http_client *client = client_connect(scenario.server->memcached);
    for (unsigned i = 0; i < OBJECTS; i++) {
        client_send(client, "set k%u 0 0 %d\r\n", i, 15 * WIRE_BYTES);
        for (unsigned part = 0; part < 15; part++)
            assert_true(wire_send(&client->wire, generated_at(1, 0), WIRE_BYTES));
        client_send(client, "\r\n");
        assert_true(wire_read(&client->wire, answer, sizeof answer));
        assert_memory_equal(answer, "STORED\r\n", sizeof answer);
    }
    client_close(client);
    check_burst(scenario.server->memcached, 60, 4 * KIB, ask_for_many_values);
}

static void burst_of_hits_larger_than_memory_is_served_whole(void **state)
{
    (void)state;
    begin_small_server();
    store_pages(120000);

    /* It asks for 96 MB at once. */
    const struct run *run =
        scenario_run("h2load -n 800 -c 8 -m 100 -H :authority:%s http://127.0.0.1:%u/a?0",
                     scenario.host, scenario.server->http);
    assert_ran(run, "800 succeeded");
    assert_ran(run, "800 2xx");
}

/* ---- Streams that wait ---- */

static void stream_behind_others_is_not_reset_but_a_paused_one_is(void **state)
{
    enum { STREAMS = 3, PAUSED = 7 };
    static const uint8_t after_1[] = {0x80, 0, 0, 1, 0};
    static const uint8_t after_3[] = {0x80, 0, 0, 3, 0};
    bool is_paused_one_reset = false;

    (void)state;
    scenario_begin_with("--client-timeout 1s");
    origin_says("/a", .fields = FRESH, .size = 2 * MIB);
    origin_says("/b", .fields = FRESH, .size = 100000);
    assert_miss("/a", "");
    assert_miss("/b", "");

    struct http_client *client = client_connect(scenario.server->http);
    int fd = client->wire.fd;
    begin_h2(fd, false);
    for (unsigned stream = 1; stream <= PAUSED; stream += 2)
        send_h2_request(fd, stream, stream == 1 ? "/a" : "/b", false);
    send_frame(fd, H2_PRIORITY, 0, 3, after_1, sizeof after_1);
    send_frame(fd, H2_PRIORITY, 0, 5, after_3, sizeof after_3);
    for (unsigned stream = 1; stream < PAUSED; stream += 2)
        open_window(fd, stream, 4 * MIB);

    /* The first response takes more than two seconds. */
    for (unsigned whole = 0; whole < STREAMS || !is_paused_one_reset;) {
        struct frame frame = read_frame(client);

        whole += ends_stream(frame);
        if (frame.type == H2_RESET) {
            assert_int_equal(frame.stream, PAUSED);
            is_paused_one_reset = true;
        } else if (frame.type == H2_DATA && frame.size) {
            usleep(frame.size + frame.size / 4);
            open_window(fd, 0, frame.size);
        }
    }
}

static void upload_behind_another_is_not_reset(void **state)
{
    (void)state;
    scenario_begin_with("--client-timeout 1s");
    origin_says("/up", .status = 204);

    struct http_client *client = client_connect(scenario.server->http);
    int fd = client->wire.fd;
    begin_h2(fd, true);
    send_h2_request(fd, 1, "/up", true);
    send_h2_request(fd, 3, "/up", true);
    for (unsigned i = 0; i < 100; i++) {
        send_frame(fd, H2_DATA, 0, 1, "x", 1);
        usleep(20000);
    }
    send_frame(fd, H2_DATA, H2_END_STREAM, 1, "x", 1);
    send_frame(fd, H2_DATA, H2_END_STREAM, 3, "x", 1);

    for (unsigned whole = 0; whole < 2;) {
        struct frame frame = read_frame(client);

        assert_int_not_equal(frame.type, H2_RESET);
        whole += ends_stream(frame);
    }
}

static void paused_streams_do_not_hold_up_a_later_one(void **state)
{
    (void)state;
    scenario_begin_with("--client-timeout 1h --hot-memory 0");
    origin_says("/a", .fields = FRESH, .size = 120000);
    assert_miss("/a", "");

    struct http_client *client = client_connect(scenario.server->http);
    begin_h2(client->wire.fd, false);
    for (unsigned i = 0; i < H2_STREAMS; i++)
        send_h2_request(client->wire.fd, 1 + 2 * i, "/a", false);
    open_window(client->wire.fd, 0, MIB);
    open_window(client->wire.fd, 2 * H2_STREAMS - 1, MIB);

    struct frame frame = read_frame(client);
    while (!ends_stream(frame))
        frame = read_frame(client);
    assert_int_equal(frame.stream, 2 * H2_STREAMS - 1);

    /* No window can open once the client has gone, so its streams are not waited for. */
    assert_int_equal(shutdown(client->wire.fd, SHUT_WR), 0);
    await(metric("weir_connections") == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(http_2_hits_stay_within_the_bound),
        scenario_test(http_2_misses_stay_within_the_bound),
        scenario_test(pipelined_hits_stay_within_the_bound),
        scenario_test(multi_gets_of_large_values_stay_within_the_bound),
        scenario_test(burst_of_hits_larger_than_memory_is_served_whole),
        scenario_test(stream_behind_others_is_not_reset_but_a_paused_one_is),
        scenario_test(upload_behind_another_is_not_reset),
        scenario_test(paused_streams_do_not_hold_up_a_later_one),
    };
    struct rlimit limit;

    /* The origin has a socket for each miss. */
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        (void)setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    return scenarios_run(tests);
}
