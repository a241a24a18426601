/* A scenario: what the origin says, what a client asks of `weir serve`, and what it must get.
 *
 *     scenario_begin();
 *     struct page *page = origin_says("/a", .fields = FRESH, .size = 100);
 *     assert_reply(get("/a", ""), 200, "fwd=uri-miss");
 *     assert_hit("/a", "");
 *
 * Every generated body that a client reads is checked. What these calls return lasts until the
 * scenario ends. Only the test's own thread may use them. */
#pragma once

#include <inttypes.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/folder.h"
#include "tests/support/mock_origin.h"
#include "tests/support/run.h"
#include "tests/support/server.h"
#include "tests/support/test.h"

#define FRESH "Cache-Control: max-age=1000\r\n"
#define STALE "Cache-Control: max-age=1000\r\nAge: 2000\r\n"
#define PRIVATE "Cache-Control: private, max-age=1000\r\n"

extern struct scenario {
    const char *poller; /* for the servers to come; NULL is auto */
    struct server *server;
    struct mock_origin *origin;
    char host[32]; /* that requests name; each scenario has its own */
} scenario;

/* ---- The server ---- */

/* Scenes that follow each other with this share one server, which has two threads and a device. */
void scenario_begin(void);

/* Starts a server for this scenario alone, with further flags, in place of any other. */
void scenario_begin_with(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The same with no flags but these and the listeners. */
void scenario_begin_bare(const char *format, ...) __attribute__((format(printf, 1, 2)));

int scenario_end(void **state);
int scenarios_end(void **state);

#define scenario_test(test) cmocka_unit_test_teardown(test, scenario_end)
#define scenarios_run(tests) cmocka_run_group_tests(tests, NULL, scenarios_end)

/* Under the sanitizers only epoll runs: other programs give io_uring its turn. */
int scenarios_run_on_both_pollers(const struct CMUnitTest *tests, size_t count);

struct folder *scenario_folder(void);
const char *scenario_text(const char *format, ...) __attribute__((format(printf, 1, 2)));
const char *scenario_repeat(const char *text, size_t times);

/* Writes a self-signed certificate and its key to one file. `names` are such as "DNS:a.test". */
const char *scenario_certificate(const char *file, const char *names);

/* One more origin, as scripted_new makes it. */
struct mock_origin *scenario_other_origin(const char *certificate_path);

#define origin_says(path, ...) mock_origin_add(scenario.origin, path, (struct script){__VA_ARGS__})

/* The head of the last request that it got. */
const char *last_request(const struct page *page);

/* `name` has its labels, if any. */
uint64_t metric(const char *name);

/* Waits until all that was fetched is stored. */
void await_idle(void);

#define await(condition)                                                                           \
    for (unsigned looks = 0; !(condition); usleep(3000))                                           \
        if (++looks == 20000)                                                                      \
    fail_msg("waited in vain for %s", #condition)

/* ---- Clients ---- */

struct http_client {
    struct wire wire;
    struct message reply;
    bool has_head; /* of a reply that is not yet read to its end */
};

struct http_client *client_connect(uint16_t port);
void client_close(struct http_client *client);

#define client_send(client, ...) assert_true(wire_print(&(client)->wire, __VA_ARGS__))

/* `line` is such as "GET /a", and each of `fields` ends with CRLF. */
void send_request(struct http_client *client, const char *line, const char *fields);
struct http_client *begin_request(const char *line, const char *fields);

/* Sends part of the generated body of version 1. */
void send_upload(struct http_client *client, uint64_t start, uint64_t end, bool is_chunked);

/* Reads the reply's head if need be, and its body up to `size`. */
const struct message *read_reply_until(struct http_client *client, uint64_t size);
const struct message *read_reply(struct http_client *client);

/* Whether the server closes the connection with no further byte. */
bool is_closed(struct http_client *client);

/* Each of these has a connection of its own. */
const struct message *ask(const char *line, const char *fields);
const struct message *ask_admin(const char *line, const char *fields);
const struct message *ask_raw(const char *text);
const struct message *get(const char *path, const char *fields);

/* Runs a command line of words between spaces. */
const struct run *scenario_run(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* curl, with no settings from its surroundings. */
#define CURL "curl -q -sS --noproxy * --max-time 60 "

/* ---- What must come ---- */

/* It came whole, with this status, and has `part` in its head. */
#define assert_reply(reply, status, part) check_reply(reply, status, part, __FILE__, __LINE__)
#define assert_hit(path, fields) assert_reply((await_idle(), get(path, fields)), 200, "weir; hit")
#define assert_miss(path, fields) assert_reply((await_idle(), get(path, fields)), 200, "miss; fwd-")

/* It ended with the status 0, and printed `part`. */
#define assert_ran(run, part) check_run(run, part, __FILE__, __LINE__)

const struct message *check_reply(const struct message *reply, unsigned status, const char *part,
                                  const char *file, int line);
const struct run *check_run(const struct run *run, const char *part, const char *file, int line);
