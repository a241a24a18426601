#include "tests/support/http_scenario.h"

#include "tests/support/require.h"

enum { MOST_WORDS = 64 };

/* Something to let go of when the scene ends. */
struct prop {
    struct prop *older;
    void *thing;
    void (*release)(void *thing);
};

struct scene scene;

static struct prop *props;
static struct folder *shared_folder; /* while the server is the shared one */
static struct folder *own_folder;
static struct visitor *meter;

static void *keep(void *thing, void (*release)(void *thing))
{
    struct prop *prop = malloc(sizeof *prop);

    require(thing && prop);
    *prop = (struct prop){props, thing, release};
    props = prop;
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

const char *scene_text(const char *format, ...)
{
    char *text = NULL;

    FORMAT_INTO(text, format);
    return text;
}

const char *scene_repeat(const char *text, size_t times)
{
    char *all = keep(calloc(strlen(text) * times + 1, 1), free);

    for (char *end = all; times; times--)
        end = stpcpy(end, text);
    return all;
}

struct folder *scene_folder(void)
{
    if (!own_folder)
        own_folder = folder_new();
    return own_folder;
}

/* ---- The server ---- */

static void stop_server(void)
{
    server_free(scene.server);
    scripted_free(scene.origin);
    if (shared_folder)
        folder_free(shared_folder);
    scene.server = NULL;
    scene.origin = NULL;
    shared_folder = NULL;
}

static void name_host(void)
{
    static unsigned count;

    snprintf(scene.host, sizeof scene.host, "scene%u.test", ++count);
}

static void start_server(const char *flags, bool is_bare)
{
    stop_server();
    name_host();
    scene.origin = scripted_new(NULL);
    scene.server =
        server_start("--listen 127.0.0.1:0 --admin 127.0.0.1:0 --poller %s %s %s",
                     scene.poller ? scene.poller : "auto",
                     is_bare ? ""
                             : scene_text("--origin http://127.0.0.1:%u --threads 2 --memory 32M",
                                          scene.origin->port),
                     flags);
}

void scene_begin(void)
{
    if (shared_folder) {
        name_host();
        return;
    }

    struct folder *folder = folder_new();
    start_server(scene_text("--devices %s --device-size 256M", folder_path(folder, "a")), false);
    shared_folder = folder;
}

void scene_begin_with(const char *format, ...)
{
    char *flags = NULL;

    FORMAT_INTO(flags, format);
    start_server(flags, false);
}

void scene_begin_bare(const char *format, ...)
{
    char *flags = NULL;

    FORMAT_INTO(flags, format);
    start_server(flags, true);
}

int scenes_run_on_both_pollers(const struct CMUnitTest *tests, size_t count)
{
    int failures =
        TEST_STRIDE == 1 ? _cmocka_run_group_tests("auto", tests, count, NULL, scenes_end) : 0;

    scene.poller = "epoll";
    return failures + _cmocka_run_group_tests("epoll", tests, count, NULL, scenes_end);
}

int scene_end(void **state)
{
    (void)state;
    if (scene.origin)
        scripted_release(scene.origin);
    for (struct prop *prop; (prop = props); free(prop)) {
        props = prop->older;
        prop->release(prop->thing);
    }
    meter = NULL;

    if (!shared_folder)
        stop_server();
    if (own_folder)
        folder_free(own_folder);
    own_folder = NULL;
    return 0;
}

int scenes_end(void **state)
{
    (void)state;
    stop_server();
    return 0;
}

static void release_origin(void *origin)
{
    scripted_free(origin);
}

struct scripted *scene_other_origin(const char *certificate_path)
{
    return keep(scripted_new(certificate_path), release_origin);
}

const char *last_request(const struct page *page)
{
    pthread_mutex_lock(page->lock);
    char *head = strdup(page->request);
    pthread_mutex_unlock(page->lock);
    return keep(head, free);
}

const char *scene_certificate(const char *file, const char *names)
{
    const char *path = folder_path(scene_folder(), file);

    assert_ran(scene_run("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
                         "-subj /CN=%s -addext subjectAltName=%s -keyout %s -out %s",
                         file, names, path, path),
               "");
    return path;
}

/* ---- Clients ---- */

void leave(struct visitor *visitor)
{
    if (visitor->wire.fd >= 0)
        close(visitor->wire.fd);
    visitor->wire.fd = -1;
}

static void release_visitor(void *visitor)
{
    leave(visitor);
    free(visitor);
}

static void dial(struct visitor *visitor, uint16_t port)
{
    visitor->wire.fd = loopback_try_connect(port);
    if (visitor->wire.fd < 0)
        fail_msg("the server is gone, and printed:\n%s", server_notes(scene.server));
}

struct visitor *visit(uint16_t port)
{
    struct visitor *visitor = keep(calloc(1, sizeof *visitor), release_visitor);

    dial(visitor, port);
    return visitor;
}

void send_request(struct visitor *visitor, const char *line, const char *fields)
{
    say(visitor, "%s HTTP/1.1\r\nHost: %s\r\n%s\r\n", line, scene.host, fields);
}

struct visitor *begin_request(const char *line, const char *fields)
{
    struct visitor *visitor = visit(scene.server->http);

    send_request(visitor, line, fields);
    return visitor;
}

void send_upload(struct visitor *visitor, uint64_t start, uint64_t end, bool is_chunked)
{
    for (uint64_t at = start; at < end; at += WIRE_BYTES)
        assert_true(wire_send_piece(&visitor->wire, generated_at(1, at), MIN(end - at, WIRE_BYTES),
                                    is_chunked));
}

const struct message *hear_until(struct visitor *visitor, uint64_t size)
{
    struct message *reply = &visitor->reply;

    if (visitor->has_head || wire_read_head(&visitor->wire, reply))
        (void)wire_read_body(&visitor->wire, reply, size);
    visitor->has_head = size != TO_THE_END;

    if (visitor->wire.error == EAGAIN)
        fail_msg("the server fell silent after %" PRIu64 " bytes of:\n%s", reply->size,
                 reply->head);
    if (reply->is_wrong)
        fail_msg("the body is wrong of:\n%s", reply->head);
    return reply;
}

const struct message *hear(struct visitor *visitor)
{
    return hear_until(visitor, TO_THE_END);
}

bool is_closed(struct visitor *visitor)
{
    return !wire_read(&visitor->wire, &(char){0}, 1) && visitor->wire.error != EAGAIN;
}

static const struct message *ask_at(uint16_t port, const char *line, const char *fields)
{
    struct visitor *visitor = visit(port);
    bool is_head = strncmp(line, "HEAD ", 5) == 0;

    send_request(visitor, line, is_head ? scene_text("Connection: close\r\n%s", fields) : fields);
    (void)hear_until(visitor, is_head ? 0 : TO_THE_END);
    if (is_head)
        visitor->reply.is_whole = is_closed(visitor);
    leave(visitor);
    return &visitor->reply;
}

const struct message *ask(const char *line, const char *fields)
{
    return ask_at(scene.server->http, line, fields);
}

const struct message *ask_admin(const char *line, const char *fields)
{
    return ask_at(scene.server->admin, line, fields);
}

const struct message *get(const char *path, const char *fields)
{
    return ask(scene_text("GET %s", path), fields);
}

const struct message *ask_raw(const char *text)
{
    struct visitor *visitor = visit(scene.server->http);

    say(visitor, "%s", text);
    (void)hear(visitor);
    leave(visitor);
    return &visitor->reply;
}

uint64_t metric(const char *name)
{
    char start[256];

    if (meter)
        dial(meter, scene.server->admin);
    else
        meter = visit(scene.server->admin);
    send_request(meter, "GET /metrics", "");
    snprintf(start, sizeof start, "\n%s ", name);

    const char *line = strstr(assert_reply(hear(meter), 200, "")->text, start);
    leave(meter);
    if (!line)
        fail_msg("there is no metric %s", name);
    return line ? strtoull(line + strlen(start), NULL, 10) : 0;
}

void settle(void)
{
    await(metric("weir_http_fetches") == 0);
}

static void release_run(void *run)
{
    run_free(run);
    free(run);
}

const struct run *scene_run(const char *format, ...)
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
        fprintf(stderr, "the server printed:\n%s", server_notes(scene.server));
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
