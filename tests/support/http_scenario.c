#include "tests/support/http_scenario.h"

#include "tests/support/require.h"

enum { MOST_WORDS = 64 };

/* Something to release when the scenario ends. */
struct resource {
    struct resource *older;
    void *thing;
    void (*release)(void *thing);
};

struct scenario scenario;

static struct resource *resources;
static struct folder *shared_folder; /* while the server is the shared one */
static struct folder *own_folder;
static struct http_client *metrics_client;

static void *keep(void *thing, void (*release)(void *thing))
{
    struct resource *resource = malloc(sizeof *resource);

    require(thing && resource);
    *resource = (struct resource){resources, thing, release};
    resources = resource;
    return thing;
}

static char *format_text(const char *format, va_list values)
{
    char *text = NULL;

    require(vasprintf(&text, format, values) >= 0);
    return keep(text, free);
}

#define FORMAT_INTO(text, format)                                                                  \
    do {                                                                                           \
        va_list values;                                                                            \
        va_start(values, format);                                                                  \
        (text) = format_text(format, values);                                                      \
        va_end(values);                                                                            \
    } while (0)

const char *scenario_text(const char *format, ...)
{
    char *text = NULL;

    FORMAT_INTO(text, format);
    return text;
}

const char *scenario_repeat(const char *text, size_t times)
{
    char *all = keep(calloc(strlen(text) * times + 1, 1), free);

    for (char *end = all; times; times--)
        end = stpcpy(end, text);
    return all;
}

struct folder *scenario_folder(void)
{
    if (!own_folder)
        own_folder = folder_new();
    return own_folder;
}

/* ---- The server ---- */

static void stop_server(void)
{
    server_free(scenario.server);
    mock_origin_free(scenario.origin);
    if (shared_folder)
        folder_free(shared_folder);
    scenario.server = NULL;
    scenario.origin = NULL;
    shared_folder = NULL;
}

static void name_host(void)
{
    static unsigned count;

    snprintf(scenario.host, sizeof scenario.host, "scenario%u.test", ++count);
}

static void start_server(const char *flags, bool is_bare)
{
    stop_server();
    name_host();
    scenario.origin = mock_origin_new(NULL);
    scenario.server = server_start(
        "--listen 127.0.0.1:0 --admin 127.0.0.1:0 --poller %s %s %s",
        scenario.poller ? scenario.poller : "auto",
        is_bare ? ""
                : scenario_text("--origin http://127.0.0.1:%u --threads 2 --memory 32M",
                                scenario.origin->port),
        flags);
}

void scenario_begin(void)
{
    if (shared_folder) {
        name_host();
        return;
    }

    struct folder *folder = folder_new();
    start_server(scenario_text("--devices %s --device-size 256M", folder_path(folder, "a")), false);
    shared_folder = folder;
}

void scenario_begin_with(const char *format, ...)
{
    char *flags = NULL;

    FORMAT_INTO(flags, format);
    start_server(flags, false);
}

void scenario_begin_bare(const char *format, ...)
{
    char *flags = NULL;

    FORMAT_INTO(flags, format);
    start_server(flags, true);
}

int scenarios_run_on_both_pollers(const struct CMUnitTest *tests, size_t count)
{
    int failures =
        TEST_STRIDE == 1 ? _cmocka_run_group_tests("auto", tests, count, NULL, scenarios_end) : 0;

    scenario.poller = "epoll";
    return failures + _cmocka_run_group_tests("epoll", tests, count, NULL, scenarios_end);
}

int scenario_end(void **state)
{
    (void)state;
    if (scenario.origin)
        mock_origin_release(scenario.origin);
    for (struct resource *resource; (resource = resources); free(resource)) {
        resources = resource->older;
        resource->release(resource->thing);
    }
    metrics_client = NULL;

    if (!shared_folder)
        stop_server();
    if (own_folder)
        folder_free(own_folder);
    own_folder = NULL;
    return 0;
}

int scenarios_end(void **state)
{
    (void)state;
    stop_server();
    return 0;
}

static void release_origin(void *origin)
{
    mock_origin_free(origin);
}

struct mock_origin *scenario_other_origin(const char *certificate_path)
{
    return keep(mock_origin_new(certificate_path), release_origin);
}

const char *last_request(const struct page *page)
{
    pthread_mutex_lock(page->lock);
    char *head = strdup(page->request);
    pthread_mutex_unlock(page->lock);
    return keep(head, free);
}

const char *scenario_certificate(const char *file, const char *names)
{
    const char *path = folder_path(scenario_folder(), file);

    assert_ran(scenario_run("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
                            "-subj /CN=%s -addext subjectAltName=%s -keyout %s -out %s",
                            file, names, path, path),
               "");
    return path;
}

/* ---- Clients ---- */

void client_close(struct http_client *client)
{
    if (client->wire.fd >= 0)
        close(client->wire.fd);
    client->wire.fd = -1;
}

static void release_client(void *client)
{
    client_close(client);
    free(client);
}

static void dial(struct http_client *client, uint16_t port)
{
    client->wire.fd = loopback_try_connect(port);
    if (client->wire.fd < 0)
        fail_msg("the server is gone, and printed:\n%s", server_notes(scenario.server));
}

struct http_client *client_connect(uint16_t port)
{
    struct http_client *client = keep(calloc(1, sizeof *client), release_client);

    dial(client, port);
    return client;
}

void send_request(struct http_client *client, const char *line, const char *fields)
{
    client_send(client, "%s HTTP/1.1\r\nHost: %s\r\n%s\r\n", line, scenario.host, fields);
}

struct http_client *begin_request(const char *line, const char *fields)
{
    struct http_client *client = client_connect(scenario.server->http);

    send_request(client, line, fields);
    return client;
}

void send_upload(struct http_client *client, uint64_t start, uint64_t end, bool is_chunked)
{
    for (uint64_t at = start; at < end; at += WIRE_BYTES)
        assert_true(wire_send_piece(&client->wire, generated_at(1, at), MIN(end - at, WIRE_BYTES),
                                    is_chunked));
}

const struct message *read_reply_until(struct http_client *client, uint64_t size)
{
    struct message *reply = &client->reply;

    if (client->has_head || wire_read_head(&client->wire, reply))
        (void)wire_read_body(&client->wire, reply, size);
    client->has_head = size != TO_THE_END;

    if (client->wire.error == EAGAIN)
        fail_msg("the server fell silent after %" PRIu64 " bytes of:\n%s", reply->size,
                 reply->head);
    if (reply->is_wrong)
        fail_msg("the body is wrong of:\n%s", reply->head);
    return reply;
}

const struct message *read_reply(struct http_client *client)
{
    return read_reply_until(client, TO_THE_END);
}

bool is_closed(struct http_client *client)
{
    return !wire_read(&client->wire, &(char){0}, 1) && client->wire.error != EAGAIN;
}

static const struct message *ask_at(uint16_t port, const char *line, const char *fields)
{
    struct http_client *client = client_connect(port);
    bool is_head = strncmp(line, "HEAD ", 5) == 0;

    send_request(client, line, is_head ? scenario_text("Connection: close\r\n%s", fields) : fields);
    (void)read_reply_until(client, is_head ? 0 : TO_THE_END);
    if (is_head)
        client->reply.is_whole = is_closed(client);
    client_close(client);
    return &client->reply;
}

const struct message *ask(const char *line, const char *fields)
{
    return ask_at(scenario.server->http, line, fields);
}

const struct message *ask_admin(const char *line, const char *fields)
{
    return ask_at(scenario.server->admin, line, fields);
}

const struct message *get(const char *path, const char *fields)
{
    return ask(scenario_text("GET %s", path), fields);
}

const struct message *ask_raw(const char *text)
{
    struct http_client *client = client_connect(scenario.server->http);

    client_send(client, "%s", text);
    (void)read_reply(client);
    client_close(client);
    return &client->reply;
}

uint64_t metric(const char *name)
{
    char start[256];

    if (metrics_client)
        dial(metrics_client, scenario.server->admin);
    else
        metrics_client = client_connect(scenario.server->admin);
    send_request(metrics_client, "GET /metrics", "");
    snprintf(start, sizeof start, "\n%s ", name);

    const char *line = strstr(assert_reply(read_reply(metrics_client), 200, "")->text, start);
    client_close(metrics_client);
    if (!line)
        fail_msg("there is no metric %s", name);
    return line ? strtoull(line + strlen(start), NULL, 10) : 0;
}

void await_idle(void)
{
    await(metric("weir_http_fetches") == 0);
}

static void release_run(void *run)
{
    run_free(run);
    free(run);
}

const struct run *scenario_run(const char *format, ...)
{
    const char *words[MOST_WORDS] = {0};
    struct run *run = keep(calloc(1, sizeof *run), release_run);
    char *line = NULL;
    size_t count = 0;

    FORMAT_INTO(line, format);
    for (char *word; (word = strsep(&line, " "));) {
        require(count < MOST_WORDS - 1);
        if (*word)
            words[count++] = word;
    }
    *run = run_program(NULL, words);
    return run;
}

/* ---- What must come ---- */

const struct message *check_reply(const struct message *reply, unsigned status, const char *part,
                                  const char *file, int line)
{
    if (!reply->is_whole || reply->status != status || !strstr(reply->head, part)) {
        print_error("expected %u with \"%s\", and got %" PRIu64 " bytes, %s, of:\n%.600s%.200s\n",
                    status, part, reply->size, reply->is_whole ? "whole" : "cut off", reply->head,
                    reply->text);
        fprintf(stderr, "the server printed:\n%s", server_notes(scenario.server));
        _fail(file, line);
    }
    return reply;
}

const struct run *check_run(const struct run *run, const char *part, const char *file, int line)
{
    if (run->status != 0 || !strstr(run->out, part)) {
        fprintf(stderr, "expected \"%s\", and got the status %d with:\n%.3000s\n%.1000s\n", part,
                run->status, run->out, run->err);
        _fail(file, line);
    }
    return run;
}
