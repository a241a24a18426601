/* No HTTP client waits for another's disk read. The proxy has one worker, in the test's own thread,
 * and a device that holds up every read. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "edge/config/validate.h"
#include "edge/http/proxy/proxy.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/http_scenario.h"
#include "tests/support/server_fixture.h"

enum { SHORT_BYTES = 100, LONG_BYTES = 4 * 1024 * 1024 };

static struct simulated *machine;
static struct mock_origin *origin;
static struct server_fixture *fixture;
static struct proxy *proxy;

static void add_page(const char *path, const char *fields, uint64_t size)
{
    mock_origin_add(origin, path, (struct script){.fields = fields, .size = size});
}

static int set_up(void **state)
{
    weir_options *options = cache_options("devices=a device_size=64M memory=16M admission=all");
    char url[32];

    (void)state;
    machine = simulated_new();
    origin = mock_origin_new(NULL);
    fixture = server_fixture_new(cache_open(simulated_attach(machine, options)), POLLER_AUTO);
    add_page("/other", FRESH, SHORT_BYTES);

    snprintf(url, sizeof url, "http://127.0.0.1:%u", origin->port);
    assert_int_equal(settings_set(fixture->settings, "origin", url), 0);
    assert_int_equal(settings_set(fixture->settings, "listen", "0"), 0);
    assert_int_equal(settings_finish(fixture->settings, ""), 0);
    assert_int_equal(proxy_new(fixture->settings, print_message, &proxy), 0);
    assert_int_equal(proxy_use_cache(proxy, fixture->cache), 0);
    return proxy_begin(proxy, &fixture->worker);
}

static int tear_down(void **state)
{
    (void)state;
    simulated_set_faults(machine, "a", (struct faults){0});
    connections_abort(&fixture->worker.connections);
    proxy_cancel(proxy, &fixture->worker);
    worker_settle(&fixture->worker);
    proxy_end(proxy, &fixture->worker);
    proxy_free(proxy);
    server_fixture_free(fixture);
    mock_origin_free(origin);
    simulated_free(machine);
    return 0;
}

static int request(const char *path)
{
    int fd = -1;

    proxy_accept(proxy, &fixture->worker, server_fixture_link(fixture, &fd));
    assert_true(dprintf(fd, "GET %s HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n", path) > 0);
    return fd;
}

/* Adds what has come to `reply`, and returns false at its end. */
static bool hear_some(int fd, struct buffer *reply)
{
    char bytes[16 * 1024];
    ssize_t size = 0;

    while ((size = read(fd, bytes, sizeof bytes)) > 0)
        buffer_append(reply, bytes, (size_t)size);
    return size < 0 && errno == EAGAIN;
}

/* `reply` has what was heard before. */
static void assert_whole(int fd, struct buffer reply, const char *status, size_t body_bytes)
{
    while (hear_some(fd, &reply))
        loop_turn(fixture->worker.loop);
    close(fd);

    assert_contains(buffer_string(&reply), status);
    assert_int_equal(reply.data + reply.size - (strstr(reply.data, "\r\n\r\n") + 4), body_bytes);
    buffer_free(&reply);
}

static void put_on_flash(const char *path, const char *fields, uint64_t size)
{
    add_page(path, fields, size);
    assert_whole(request(path), (struct buffer){0}, "fwd=uri-miss", size);
    worker_settle(&fixture->worker);
    assert_int_equal(weir_flush(fixture->cache), 0);
}

/* Holds up a read for the client `fd`, and serves two others meanwhile. */
static void assert_waits_alone(int fd, struct buffer reply, size_t body_bytes)
{
    uint64_t deadline_ns = monotonic_ns() + 20 * NS_PER_SECOND;

    simulated_set_faults(machine, "a", (struct faults){.stalling = ON_READ});
    while (hear_some(fd, &reply) && !simulated_traffic(machine, "a").stalled) {
        assert_true(monotonic_ns() < deadline_ns);
        loop_turn(fixture->worker.loop);
    }

    assert_whole(request("/other"), (struct buffer){0}, "fwd=uri-miss", SHORT_BYTES);
    while (!blocking_worker_is_idle(fixture->worker.blocking_worker))
        loop_turn(fixture->worker.loop);
    assert_whole(request("/other"), (struct buffer){0}, "weir; hit", SHORT_BYTES);
    assert_true(simulated_traffic(machine, "a").stalled > 0);

    simulated_set_faults(machine, "a", (struct faults){0});
    assert_whole(fd, reply, "weir; hit", body_bytes);
}

static void the_read_of_an_entry_holds_up_no_other_client(void **state)
{
    (void)state;
    put_on_flash("/a", FRESH "Vary: Accept\r\nSurrogate-Key: news\r\n", SHORT_BYTES);
    assert_waits_alone(request("/a"), (struct buffer){0}, SHORT_BYTES);
}

static void a_read_within_a_long_body_holds_up_no_other_client(void **state)
{
    struct buffer reply = {0};

    (void)state;
    put_on_flash("/a", FRESH, LONG_BYTES);

    int fd = request("/a");
    while (hear_some(fd, &reply) && !reply.size)
        loop_turn(fixture->worker.loop);
    assert_waits_alone(fd, reply, LONG_BYTES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(the_read_of_an_entry_holds_up_no_other_client, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_read_within_a_long_body_holds_up_no_other_client, set_up,
                                        tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
