/* weir serve, as Debian's memcached clients and proxy find it, and under racing clients. */
#include <pthread.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/folder.h"
#include "tests/support/run.h"
#include "tests/support/server.h"
#include "tests/support/server_fixture.h"
#include "tests/support/test.h"

/* An address without a host is on loopback. */
#define SERVE "--memcached 0 --memory 16M "

enum { RACERS = 8, RACED_KEYS = 1000 / TEST_STRIDE };

struct port_text {
    char text[8];
};

static struct port_text text_of(uint16_t port)
{
    struct port_text text;

    snprintf(text.text, sizeof text.text, "%u", port);
    return text;
}

/* It stays bound, so that no other test is given it, yet a server may listen on it. */
static uint16_t reserve_port(void)
{
    uint16_t port = 0;

    assert_int_equal(
        setsockopt(loopback_bind(&port), SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)), 0);
    return port;
}

static struct buffer ask(const struct server *server, const char *input)
{
    return converse(loopback_connect(server->memcached), NULL, input, strlen(input), SIZE_MAX);
}

static void assert_answer(const struct server *server, const char *input, const char *expected)
{
    struct buffer answer = ask(server, input);

    assert_string_equal(answer.data, expected);
    buffer_free(&answer);
}

static uint64_t ask_number(const struct server *server, const char *input, const char *before)
{
    struct buffer answer = ask(server, input);

    assert_contains(answer.data, before);
    uint64_t number = strtoull(strstr(answer.data, before) + strlen(before), NULL, 10);
    buffer_free(&answer);
    return number;
}

static size_t count_of(const char *text, const char *part)
{
    size_t count = 0;

    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

#define SCRIPTS WEIR_SOURCE_DIR "/tests/edge/memcached/"

static void assert_runs(const char *const *arguments)
{
    struct run run = run_program(NULL, arguments);

    if (run.status != 0)
        fail_msg("%s%s", run.out, run.err);
    run_free(&run);
}

static void run_script(const char *scenario, uint16_t first, uint16_t second, uint16_t third)
{
    static const char script[] = SCRIPTS "clients.py";
    struct port_text ports[] = {text_of(first), text_of(second), text_of(third)};

    assert_runs((const char *[]){"/usr/bin/python3", script, scenario, ports[0].text,
                                 second ? ports[1].text : NULL, ports[2].text, NULL});
}

static struct server *start_on_file(struct folder *folder)
{
    return server_start(SERVE "--threads 4 --device-size 64M --devices %s",
                        folder_path(folder, "cache"));
}

static void memccapable_passes_in_both_protocols(void **state)
{
    static const char *const pollers[] = {"auto", "epoll"};
    (void)state;

    for (size_t i = 0; i < COUNT_OF(pollers); i += TEST_STRIDE) {
        struct server *server = server_start(SERVE "--poller %s", pollers[i]);
        struct port_text port = text_of(server->memcached);
        struct run run = run_program(NULL, (const char *[]){"memccapable", "-t", "60", "-h",
                                                            "127.0.0.1", "-p", port.text, NULL});

        assert_contains(server_notes(server), "memcached on 127.0.0.1:");
        assert_contains(run.out, "All tests passed");
        assert_int_equal(count_of(run.out, "[pass]"), 54);
        run_free(&run);
        server_free(server);
    }
}

static void pymemcache_works(void **state)
{
    struct server *server = start_on_file(*state);

    run_script("direct", server->memcached, 0, 0);
    server_free(server);
}

static void pylibmc_works_in_both_protocols(void **state)
{
    struct server *server = start_on_file(*state);

    run_script("pylibmc", server->memcached, 0, 0);
    server_free(server);
}

static void php_keeps_its_sessions_here(void **state)
{
    static const char script[] = SCRIPTS "sessions.php";
    struct server *server = start_on_file(*state);
    struct port_text port = text_of(server->memcached);

    assert_runs((const char *[]){"php", script, port.text, "0", NULL});
    server_stop(server);
    server_start_again(server);
    port = text_of(server->memcached);
    assert_runs((const char *[]){"php", script, port.text, "3", NULL});
    server_free(server);
}

static void dalli_works_with_and_without_tls(void **state)
{
    static const char script[] = SCRIPTS "dalli.rb";
    const char *pem = folder_path(*state, "server.pem");

    assert_runs((const char *[]){"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                                 "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=weir",
                                 "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", pem, "-out",
                                 pem, NULL});

    struct server *server = server_start(SERVE "--memcached-tls 0 --tls-certificate %s", pem);
    const char *note = strstr(server_notes(server), "memcached-TLS on 127.0.0.1:");
    assert_non_null(note);
    uint16_t tls_port = (uint16_t)strtoul(strchr(note, ':') + 1, NULL, 10);
    struct port_text ports[] = {text_of(server->memcached), text_of(tls_port)};

    assert_runs((const char *[]){"ruby", script, ports[0].text, NULL});
    assert_runs((const char *[]){"ruby", script, ports[1].text, pem, NULL});

    struct buffer answer = converse(loopback_connect(tls_port), NULL, "version\r\n", 9, SIZE_MAX);
    assert_null(memmem(answer.data, answer.size, "VERSION", 7));
    buffer_free(&answer);
    server_free(server);
}

static void stats_tell_of_bytes_and_connections(void **state)
{
    struct server *server = server_start(SERVE "--max-connections 1");
    int held = loopback_connect(server->memcached);
    char input[2000];
    (void)state;

    assert_answer(server, "", "ERROR Too many open connections\r\n");
    snprintf(input, sizeof input, "stats\r\nset a 0 0 1000\r\n%1000s\r\nstats\r\n", "");

    struct buffer answer = converse(held, NULL, input, strlen(input), SIZE_MAX);
    assert_contains(answer.data, "STAT max_connections 1\r\nSTAT rejected_connections 1\r\n"
                                 "STAT accepting_conns 1\r\nSTAT listen_disabled_num 0\r\n");
    assert_contains(answer.data, "STAT bytes 0\r\n");
    assert_in_range(strtoul(strstr(strstr(answer.data, "STORED"), "STAT bytes ") + 11, NULL, 10),
                    1000, MIB);
    buffer_free(&answer);
    server_free(server);
}

static void twemproxy_spreads_keys_over_two_nodes(void **state)
{
    struct server *nodes[] = {server_start(SERVE), server_start(SERVE)};
    struct port_text stats_port = text_of(reserve_port());
    uint16_t port = reserve_port();
    char pool[256];
    int fd = -1;

    snprintf(pool, sizeof pool,
             "pool:\n  listen: 127.0.0.1:%u\n  hash: md5\n  distribution: ketama\n  servers:\n"
             "   - 127.0.0.1:%u:1 first\n   - 127.0.0.1:%u:1 second\n",
             port, nodes[0]->memcached, nodes[1]->memcached);
    pid_t proxy = daemon_start((const char *[]){"/usr/sbin/nutcracker", "-v", "3", "-c",
                                                folder_write_text(*state, "pool", pool), "-a",
                                                "127.0.0.1", "-s", stats_port.text, NULL},
                               STDERR_FILENO);
    while ((fd = loopback_try_connect(port)) < 0) {
        assert_int_equal(waitpid(proxy, NULL, WNOHANG), 0);
        usleep(5000);
    }
    close(fd);

    run_script("proxied", port, nodes[0]->memcached, nodes[1]->memcached);
    kill(proxy, SIGKILL);
    assert_int_equal(waitpid(proxy, NULL, 0), proxy);
    server_free(nodes[0]);
    server_free(nodes[1]);
}

static void http_objects_cannot_be_read_overwritten_or_flushed(void **state)
{
    uint16_t origin = reserve_port();
    struct server *server = server_start(SERVE "--listen 0 --origin http://127.0.0.1:%u", origin);
    (void)state;

    run_script("beside_http", server->memcached, server->http, origin);
    server_free(server);
}

static void a_restart_is_warm_and_a_kill_undoes_no_flush_delete_or_cas_value(void **state)
{
    struct server *server = start_on_file(*state);

    assert_answer(server, "set a 5 0 1\r\nx\r\nset b 0 0 1\r\ny\r\n", "STORED\r\nSTORED\r\n");
    server_stop(server);

    server_start_again(server);
    uint64_t cas = ask_number(server, "delete b\r\nms c 1 c\r\nz\r\n", "DELETED\r\nHD c");
    server_kill(server);

    server_start_again(server);
    assert_true(ask_number(server, "ms c 1 c\r\nz\r\n", "HD c") > cas);
    assert_answer(server, "get a b\r\nflush_all\r\n", "VALUE a 5 1\r\nx\r\nEND\r\nOK\r\n");
    server_kill(server);

    server_start_again(server);
    assert_answer(server, "get a b c\r\n", "END\r\n");
    server_free(server);
}

static void a_full_server_for_memcached_alone_keeps_every_set(void **state)
{
    struct server *server = server_start(SERVE "--memory 8M --device-size 24M --devices %s",
                                         folder_path(*state, "cache"));
    struct buffer input = {0};

    for (int key = 0; key < 4000; key++)
        buffer_printf(&input, "set %d 0 0 20000 noreply\r\n%20000s\r\n", key, "");
    assert_answer(server, buffer_string(&input), "");
    assert_int_equal(ask_number(server, "stats\r\n", "weir_rejected_objects "), 0);
    assert_true(ask_number(server, "stats\r\n", "weir_evicted_segments ") > 0);
    buffer_free(&input);
    server_free(server);
}

struct racer {
    pthread_t thread;
    int fd;
    const struct buffer *input;
    struct buffer answer;
};

static void *race(void *context)
{
    struct racer *racer = context;

    racer->answer = converse(racer->fd, NULL, racer->input->data, racer->input->size, SIZE_MAX);
    return NULL;
}

/* Every racer sends the same; returns all their answers. */
static struct buffer run_race(const struct server *server, const struct buffer *input)
{
    struct racer racers[RACERS];
    struct buffer answers = {0};

    for (size_t i = 0; i < COUNT_OF(racers); i++)
        racers[i] = (struct racer){.fd = loopback_connect(server->memcached), .input = input};
    for (size_t i = 0; i < COUNT_OF(racers); i++)
        assert_int_equal(pthread_create(&racers[i].thread, NULL, race, &racers[i]), 0);
    for (size_t i = 0; i < COUNT_OF(racers); i++) {
        assert_int_equal(pthread_join(racers[i].thread, NULL), 0);
        buffer_append(&answers, racers[i].answer.data, racers[i].answer.size);
        buffer_free(&racers[i].answer);
    }
    assert_non_null(buffer_string(&answers));
    return answers;
}

/* The restart puts the keys on flash, where an update takes long enough for others to meet it. */
static void updates_are_atomic_across_threads(void **state)
{
    struct server *server = start_on_file(*state);
    struct buffer input = {0};

    buffer_append_text(&input, "ms count 1 q\r\n0\r\nms log 0 q\r\n\r\n");
    for (int key = 0; key < RACED_KEYS; key++)
        buffer_printf(&input, "ms d%d 0 q\r\n\r\nms c%d 0 c\r\n\r\n", key, key);
    struct buffer cas_values = ask(server, buffer_string(&input));
    server_stop(server);
    server_start_again(server);

    char *at = cas_values.data;
    input.size = 0;
    for (int key = 0; key < RACED_KEYS; key++)
        buffer_printf(&input,
                      "incr count 1 noreply\r\nappend log 0 0 1 noreply\r\nx\r\ndelete d%d\r\n"
                      "cas c%d 0 0 0 %llu\r\n\r\nms a%d 0 ME\r\n\r\nmg v%d N99 v\r\n",
                      key, key, strtoull(strchr(at, 'c') + 1, &at, 10), key, key);
    struct buffer answers = run_race(server, &input);

    assert_int_equal(count_of(answers.data, "DELETED"), RACED_KEYS);
    assert_int_equal(count_of(answers.data, "STORED"), RACED_KEYS);
    assert_int_equal(count_of(answers.data, "HD"), RACED_KEYS);
    assert_int_equal(count_of(answers.data, "VA 0 W"), RACED_KEYS);
    assert_int_equal(ask_number(server, "mg count v\r\n", "\n"), RACERS * RACED_KEYS);
    assert_int_equal(ask_number(server, "mg log s\r\n", "HD s"), RACERS * RACED_KEYS);
    buffer_free(&answers);
    buffer_free(&cas_values);
    buffer_free(&input);
    server_free(server);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(memccapable_passes_in_both_protocols),
        folder_test(pymemcache_works),
        folder_test(pylibmc_works_in_both_protocols),
        folder_test(php_keeps_its_sessions_here),
        folder_test(dalli_works_with_and_without_tls),
        cmocka_unit_test(stats_tell_of_bytes_and_connections),
        folder_test(twemproxy_spreads_keys_over_two_nodes),
        cmocka_unit_test(http_objects_cannot_be_read_overwritten_or_flushed),
        folder_test(a_full_server_for_memcached_alone_keeps_every_set),
        folder_test(a_restart_is_warm_and_a_kill_undoes_no_flush_delete_or_cas_value),
        folder_test(updates_are_atomic_across_threads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
