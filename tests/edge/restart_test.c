/* Restarts as systemd does them: it holds the listening socket, and starts the new server while the
 * old one finishes its responses. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "edge/net/address.h"
#include "tests/support/http_scenario.h"

enum { LONG_BYTES = 24 << 20, LOADERS = 4 };

#define ENDLESS .fields = "Cache-Control: no-store\r\n", .size = 2000, .holds_at = 1000

static int listener;
static uint16_t port;
static int notices; /* the NOTIFY_SOCKET */

static const char *file(const char *name)
{
    return folder_path(scenario_folder(), name);
}

static void expect_notice(const char *expected)
{
    char text[64] = "";

    assert_true(recv(notices, text, sizeof text - 1, 0) > 0);
    assert_string_equal(text, expected);
}

/* The shell moves the socket to descriptor 3, and names its own process as the one to take it. */
static struct server *launch(const char *flags)
{
    struct server *server = calloc(1, sizeof *server);
    const char *command = scenario_text(
        "NOTIFY_SOCKET=%s LISTEN_PID=$$ LISTEN_FDS=1 exec " WEIR_PROGRAM " serve --threads 2 "
        "--origin http://127.0.0.1:%u --memory 16M --device-size 128M --devices %s %s 3<&%d",
        file("notify"), scenario.origin->port, file("cache"), flags, listener);

    assert_non_null(server);
    server->flags = strdup(command);
    server->notes_fd = memfd_create("notes", MFD_CLOEXEC);
    server->pid = daemon_start((const char *[]){"bash", "-c", command, NULL}, server->notes_fd);
    server->http = port;
    return server;
}

static uint16_t port_after(struct server *server, const char *note)
{
    const char *line = strstr(server_notes(server), note);

    assert_non_null(line);
    return (uint16_t)strtoul(line + strlen(note), NULL, 10);
}

static void start(const char *flags)
{
    scenario.server = launch(
        scenario_text("--listen %u --admin 0 --memcached 0 --drain-timeout 10m %s", port, flags));
    expect_notice("READY=1");
    scenario.server->admin = port_after(scenario.server, "admin on 127.0.0.1:");
    scenario.server->memcached = port_after(scenario.server, "memcached on 127.0.0.1:");
}

/* Returns the old server, which is still draining. */
static struct server *restart(const char *flags)
{
    struct server *old = scenario.server;

    server_signal(old, SIGTERM);
    expect_notice("STOPPING=1");
    start(flags);
    server_await_note(scenario.server, "serving HTTP", 1);
    return old;
}

static void await_end(struct server *old)
{
    server_wait(old);
    assert_contains(server_notes(old), "released the cache");
    server_free(old);
}

static int set_up(void **state)
{
    struct timeval patience = {.tv_sec = 60};
    struct address address;
    (void)state;

    /* Of this, only the origin is wanted. */
    scenario_begin_with("--threads 1");
    server_free(scenario.server);
    scenario.server = NULL;

    listener = loopback_bind(&port);
    notices = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    return listen(listener, 1024) || fcntl(listener, F_SETFD, 0) ||
           address_parse(scenario_text("unix:%s", file("notify")), &address) ||
           bind(notices, &address.any, address_size(&address)) ||
           setsockopt(notices, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
}

static int tear_down(void **state)
{
    int rc = scenario_end(state);

    close(listener);
    close(notices);
    return rc;
}

static struct http_client *open_stream(const char *line, uint64_t size)
{
    struct http_client *client = begin_request(line, "");

    assert_true(read_reply_until(client, size)->size >= size);
    return client;
}

struct loader {
    pthread_t thread;
    bool reuses;
    atomic_bool must_stop;
    atomic_uint hits;
    atomic_uint others;
    struct wire wire;
    struct message reply;
};

/* It never retries: any request that is refused, cut off or a miss counts among the others. */
static void *load(void *context)
{
    struct loader *loader = context;

    for (int fd = -1; !loader->must_stop || fd >= 0; usleep(1000)) {
        if (fd < 0)
            loader->wire = (struct wire){.fd = fd = loopback_try_connect(port)};

        bool is_hit =
            wire_print(&loader->wire, "GET /hot HTTP/1.1\r\nHost: %s\r\n\r\n", scenario.host) &&
            wire_read_head(&loader->wire, &loader->reply) &&
            wire_read_body(&loader->wire, &loader->reply, TO_THE_END) && loader->reply.is_whole &&
            strstr(loader->reply.head, "weir; hit");
        (*(is_hit ? &loader->hits : &loader->others))++;
        if (!is_hit || !loader->reuses || loader->must_stop ||
            strstr(loader->reply.head, "Connection: close")) {
            close(fd);
            fd = -1;
        }
    }
    return NULL;
}

static void await_hits(struct loader *loaders)
{
    for (size_t i = 0; i < LOADERS; i++) {
        unsigned wanted = loaders[i].hits + 20;

        await(loaders[i].hits >= wanted || loaders[i].others);
    }
}

static void under_load_and_with_a_stream_open_every_request_hits(void **state)
{
    static struct loader loaders[LOADERS];
    (void)state;

    start("");
    struct page *events = origin_says("/events", ENDLESS);
    origin_says("/hot", .fields = FRESH, .size = 1000);
    assert_miss("/hot", "");
    await_idle();
    struct http_client *stream = open_stream("GET /events", 1000);
    for (size_t i = 0; i < LOADERS; i++) {
        loaders[i].reuses = i % 2;
        assert_int_equal(pthread_create(&loaders[i].thread, NULL, load, &loaders[i]), 0);
    }

    await_hits(loaders);
    struct server *old = restart("");
    await_hits(loaders);
    for (size_t i = 0; i < LOADERS; i++) {
        loaders[i].must_stop = true;
        assert_int_equal(pthread_join(loaders[i].thread, NULL), 0);
    }
    for (size_t i = 0; i < LOADERS; i++)
        assert_int_equal(loaders[i].others, 0);

    events->is_released = true;
    assert_reply(read_reply(stream), 200, "");
    client_close(stream);
    await_end(old);
}

static void a_download_goes_on_from_the_origin_and_never_mixes_versions(void **state)
{
    static const char *const lines[] = {"GET /same", "GET /changed", "GET /unvalidated"};
    struct http_client *clients[COUNT_OF(lines)];
    (void)state;

    start("");
    struct page *same = origin_says("/same", .fields = FRESH, .size = LONG_BYTES);
    origin_says("/changed", .fields = FRESH, .size = LONG_BYTES);
    origin_says("/unvalidated", .fields = FRESH, .size = LONG_BYTES, .has_no_validator = true);
    struct page *filling =
        origin_says("/filling", .fields = FRESH, .size = 4 << 20, .holds_at = 3 << 20);
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        assert_reply(ask(lines[i], ""), 200, "stored");
        await_idle();
        clients[i] = open_stream(lines[i], 1);
        assert_contains(clients[i]->reply.head, "weir; hit");
    }
    struct http_client *filler = open_stream("GET /filling", 3 << 20);

    struct server *old = restart("");
    origin_says("/changed", .fields = FRESH, .size = LONG_BYTES, .version = 2);
    filling->is_released = true;
    assert_reply(read_reply(filler), 200, "");
    assert_reply(read_reply(clients[0]), 200, "");
    assert_contains(last_request(same), "Range: bytes=");
    for (size_t i = 1; i < COUNT_OF(lines); i++)
        assert_false(read_reply(clients[i])->is_whole || clients[i]->reply.is_wrong);

    assert_hit("/same", "");
    assert_miss("/filling", "");
    await_end(old);
}

static void responses_are_still_compressed_without_the_cache(void **state)
{
    static const char gzip[] = "Accept-Encoding: gzip\r\n";
    static const char text[] = FRESH "Content-Type: text/plain\r\n";
    (void)state;

    start("--compress yes");
    struct page *begun =
        origin_says("/begun", .fields = text, .size = 4 << 20, .holds_at = 3 << 20);
    struct page *late = origin_says("/late", .fields = text, .size = 1 << 20, .holds_head = true);
    struct http_client *clients[] = {begin_request("GET /begun", gzip),
                                     begin_request("GET /late", gzip)};
    await(begun->sent_bytes >= 3 << 20 && late->requests);

    struct server *old = restart("--compress yes");
    mock_origin_release(scenario.origin);
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        struct message *reply = &clients[i]->reply;

        assert_true(wire_read_head(&clients[i]->wire, reply) &&
                    wire_read_body(&clients[i]->wire, reply, TO_THE_END) && reply->is_whole);
        assert_contains(reply->head, "Content-Encoding: gzip");
    }
    await_end(old);
}

/* The old server gets the start of a request, and the rest when the test chooses. */
static struct http_client *begin_slowly(const char *line)
{
    struct http_client *client = client_connect(port);

    client_send(client, "%s HTTP/1.1\r\nHost: %s\r\nContent-Length: 0\r\n", line, scenario.host);
    return client;
}

static const struct message *end_slowly(struct http_client *client)
{
    client_send(client, "\r\n");
    return read_reply(client);
}

static void the_old_server_serves_nothing_that_the_new_one_has_purged(void **state)
{
    (void)state;

    /* A body of this size is also kept outside the cache, for sendfile. */
    start("--header-timeout 10m");
    origin_says("/hot", .fields = FRESH, .size = 64 << 10);
    origin_says("/stale", .fields = "Cache-Control: max-age=1, stale-if-error=9000\r\nAge: 100\r\n",
                .size = 10);
    assert_miss("/stale", "");
    assert_miss("/hot", "");
    for (int i = 0; i < 3; i++)
        assert_hit("/hot", "");
    assert_true(metric("weir_http_hot_bytes"));

    struct page *failing = origin_says("/stale", .status = 500, .holds_head = true);
    struct http_client *waiting = begin_request("GET /stale", "");
    struct http_client *getting = begin_slowly("GET /hot");
    struct http_client *posting = begin_slowly("POST /hot");
    struct http_client *memcached = client_connect(scenario.server->memcached);
    client_send(memcached, "set a 0 0 3\r\nol");
    await(failing->requests && metric("weir_connections") == 4);

    struct server *old = restart("");
    origin_says("/hot", .fields = FRESH, .size = 64 << 10, .version = 2);
    assert_reply(ask_admin("PURGE *", ""), 200, "");

    assert_int_equal(assert_reply(end_slowly(getting), 200, "fwd=bypass")->version, 2);
    assert_reply(end_slowly(posting), 503, "Retry-After");
    failing->is_released = true;
    assert_reply(read_reply(waiting), 500, "");
    assert_true(is_closed(memcached));
    await_end(old);
}

static void a_change_that_outlasts_the_cache_still_invalidates(void **state)
{
    (void)state;

    start("");
    origin_says("/a", .fields = FRESH, .size = 10);
    assert_miss("/a", "");
    assert_hit("/a", "");
    struct page *slow =
        origin_says("/a", .fields = FRESH, .size = 10, .version = 2, .holds_head = true);
    struct http_client *client = begin_request("DELETE /a", "");
    await(slow->requests);

    struct server *old = restart("");
    slow->is_released = true;
    assert_reply(read_reply(client), 200, "");
    assert_int_equal(assert_miss("/a", "")->version, 2);
    await_end(old);
}

static void with_background_drain_the_main_process_exits_before_the_stream_ends(void **state)
{
    int status = 0;
    (void)state;

    assert_int_equal(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    start("--background-drain yes");
    struct page *events = origin_says("/events", ENDLESS);
    struct http_client *stream = open_stream("GET /events", 1000);

    server_signal(scenario.server, SIGHUP);
    server_await_note(scenario.server, "reopened", 1);
    server_free(scenario.server);
    expect_notice("STOPPING=1");
    start("--background-drain yes");
    assert_null(strstr(server_notes(scenario.server), "waiting"));

    events->is_released = true;
    assert_reply(read_reply(stream), 200, "");
    assert_true(wait(&status) > 0 && status == 0);
}

static void a_socket_that_no_setting_names_is_an_error(void **state)
{
    struct server *server = launch("--listen 0 --background-drain yes");
    int status = 0;
    (void)state;

    assert_true(waitpid(server->pid, &status, 0) > 0 && WEXITSTATUS(status) == 2);
    assert_contains(server_notes(server),
                    scenario_text("systemd passed a socket on 127.0.0.1:%u", port));
    server->pid = 0;
    server_free(server);
}

#define restart_test(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        restart_test(under_load_and_with_a_stream_open_every_request_hits),
        restart_test(a_download_goes_on_from_the_origin_and_never_mixes_versions),
        restart_test(responses_are_still_compressed_without_the_cache),
        restart_test(the_old_server_serves_nothing_that_the_new_one_has_purged),
        restart_test(a_change_that_outlasts_the_cache_still_invalidates),
        restart_test(with_background_drain_the_main_process_exits_before_the_stream_ends),
        restart_test(a_socket_that_no_setting_names_is_an_error),
    };
    return scenarios_run(tests);
}
