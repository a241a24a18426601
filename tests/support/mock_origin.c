#include "tests/support/mock_origin.h"

#include <inttypes.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/require.h"
#include "tests/support/server.h"

struct origin_client {
    struct mock_origin *origin;
    struct origin_client *older;
    pthread_t thread;
    int fd;
};

struct answer {
    unsigned status;
    uint64_t start;
    uint64_t end;
};

static void hold(const struct page *page, bool holds)
{
    while (holds && !page->is_released)
        usleep(2000);
}

static bool names_version(const struct message *request, const char *name, unsigned version)
{
    const char *value = message_field(request, name);

    return value && strncmp(value, "\"v", 2) == 0 && strtoul(value + 2, NULL, 10) == version;
}

static struct answer choose_range(const char *range, uint64_t size)
{
    char *rest = NULL;

    if (*range == '-')
        return (struct answer){206, size - MIN(size, strtoull(range + 1, NULL, 10)), size};

    uint64_t start = strtoull(range, &rest, 10);
    uint64_t end = rest[1] == '\r' ? size : strtoull(rest + 1, NULL, 10) + 1;
    return start < size ? (struct answer){206, start, MIN(end, size)} : (struct answer){416, 0, 0};
}

static struct answer choose_answer(const struct script *script, const struct message *request)
{
    const char *range = script->ignores_ranges ? NULL : message_field(request, "Range");

    if (script->status)
        return (struct answer){script->status, 0, script->size};
    if (!script->has_no_validator && names_version(request, "If-None-Match", script->version))
        return (struct answer){304, 0, 0};
    if (range && (!message_field(request, "If-Range") ||
                  names_version(request, "If-Range", script->version)))
        return choose_range(range + strlen("bytes="), script->size);
    return (struct answer){200, 0, script->size};
}

static bool send_head(struct wire *wire, const struct page *page, struct answer answer)
{
    const struct script *script = &page->script;
    const char *fields =
        answer.status == 304 && script->fields_of_304 ? script->fields_of_304 : script->fields;
    char own[256] = "";
    char *end = own;

    if (!script->data)
        end += sprintf(end, "Version: %u\r\n", script->version);
    if (script->backends)
        end += sprintf(end, "ETag: \"backend%u\"\r\n", page->requests % script->backends);
    else if (!script->has_no_validator)
        end += sprintf(end, "ETag: \"v%u\"\r\n", script->version);
    if (!script->ignores_ranges)
        end += sprintf(end, "Accept-Ranges: bytes\r\n");
    if (answer.status == 206)
        end += sprintf(end, "Content-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64 "\r\n",
                       answer.start, answer.end - 1, script->size);
    if (answer.status == 416)
        end += sprintf(end, "Content-Range: bytes */%" PRIu64 "\r\n", script->size);
    if (answer.status != 304 && script->is_chunked)
        sprintf(end, "Transfer-Encoding: chunked\r\n");
    else if (answer.status != 304 && !script->is_unframed)
        sprintf(end, "Content-Length: %" PRIu64 "\r\n", answer.end - answer.start);

    return wire_print(wire, "HTTP/1.1 %u Scripted\r\n%s%s\r\n", answer.status, own,
                      fields ? fields : "");
}

static bool send_body(struct wire *wire, struct page *page, struct answer answer)
{
    const struct script *script = &page->script;

    if (page->script.has_small_buffer)
        require(setsockopt(wire->fd, SOL_SOCKET, SO_SNDBUF, &(int){32 * 1024}, sizeof(int)) == 0);

    for (uint64_t at = answer.start, end; at < answer.end; at = end) {
        hold(page, at && at == script->holds_at);
        if (at && at == script->cuts_at)
            return false;

        end = MIN(answer.end, at + WIRE_BYTES);
        end = at < script->holds_at ? MIN(end, script->holds_at) : end;
        end = at < script->cuts_at ? MIN(end, script->cuts_at) : end;
        page->sent_bytes += end - at;
        if (!wire_send_piece(wire,
                             script->data ? script->data + at : generated_at(script->version, at),
                             end - at, script->is_chunked)) {
            page->broken++;
            return false;
        }
    }
    return !script->is_unframed && (!script->is_chunked || wire_print(wire, "0\r\n\r\n"));
}

static struct page *find_page(struct mock_origin *origin, const struct message *request)
{
    const char *target = request->head + strcspn(request->head, " ") + 1;
    size_t size = strcspn(target, "? ");

    pthread_mutex_lock(&origin->lock);
    struct page *page = origin->pages;
    while (page && (strncmp(page->path, target, size) != 0 || page->path[size]))
        page = page->older;
    if (page) {
        memcpy(page->request, request->head, strlen(request->head) + 1);
        page->requests++;
    }
    origin->requests++;
    pthread_mutex_unlock(&origin->lock);
    return page;
}

/* An empty text stands for an orderly close. Returns whether the connection goes on. */
static bool part(struct wire *wire, const struct page *page)
{
    hold(page, true);
    if (*page->script.parting)
        return wire_print(wire, "%s", page->script.parting);
    if (wire->tls)
        (void)SSL_shutdown(wire->tls);
    return false;
}

static bool echo(struct wire *wire)
{
    char data[WIRE_BYTES];

    while (wire_read(wire, data, 1)) {
        size_t more = MIN(wire->end - wire->start, sizeof data - 1);

        if (!wire_read(wire, data + 1, more) || !wire_send(wire, data, 1 + more))
            break;
    }
    return false;
}

/* Returns whether the connection goes on. */
static bool serve(struct mock_origin *origin, struct wire *wire, struct message *request,
                  bool is_reused)
{
    struct page *page = find_page(origin, request);
    if (!page)
        return wire_read_body(wire, request, TO_THE_END) &&
               wire_print(wire, "HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n");

    const struct script *script = &page->script;
    hold(page, script->holds_upload);
    if (!script->ignores_upload && !wire_read_body(wire, request, TO_THE_END)) {
        page->broken++;
        return false;
    }
    page->uploaded_bytes += request->is_wrong ? 0 : request->size;

    hold(page, script->holds_head);
    if (script->drops_reused ? is_reused : script->raw != NULL)
        return script->raw && wire_print(wire, "%s", script->raw) &&
               (script->echoes ? echo(wire) : script->stays_open);

    struct answer answer = choose_answer(script, request);
    bool has_body = answer.status != 304 && strncmp(request->head, "HEAD ", 5) != 0;
    page->not_modified += answer.status == 304;
    if (script->longest_range && answer.status == 206)
        answer.end = MIN(answer.end, answer.start + script->longest_range);
    if (!send_head(wire, page, answer) || (has_body && !send_body(wire, page, answer)) ||
        !wire_read_body(wire, request, TO_THE_END))
        return false;

    if (script->ignores_upload && !request->is_wrong)
        page->uploaded_bytes += request->size;
    return !script->parting || part(wire, page);
}

static void *converse(void *context)
{
    struct origin_client *origin_client = context;
    struct wire *wire = calloc(1, sizeof *wire);
    struct message *request = malloc(sizeof *request);

    require(wire && request);
    wire->fd = origin_client->fd;
    if (origin_client->origin->tls) {
        wire->tls = SSL_new(origin_client->origin->tls);
        require(wire->tls && SSL_set_fd(wire->tls, wire->fd) == 1);
        SSL_set_accept_state(wire->tls);
    }

    for (bool is_reused = false; wire_read_head(wire, request); is_reused = true) {
        origin_client->origin->resumed_sessions +=
            !is_reused && wire->tls && SSL_session_reused(wire->tls);
        if (!serve(origin_client->origin, wire, request, is_reused))
            break;
    }

    /* The descriptor stays open, so that scripted_go_down cannot meet another under its number. */
    (void)shutdown(wire->fd, SHUT_RDWR);
    origin_client->origin->closed_connections++;
    SSL_free(wire->tls);
    free(request);
    free(wire);
    return NULL;
}

static void *accept_clients(void *context)
{
    struct mock_origin *origin = context;

    for (int fd; (fd = accept4(origin->fd, NULL, NULL, SOCK_CLOEXEC)) >= 0 || errno != EINVAL;) {
        if (fd < 0)
            continue;

        struct origin_client *origin_client = malloc(sizeof *origin_client);
        require(origin_client);
        require(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0 ||
                errno == EOPNOTSUPP);
        *origin_client = (struct origin_client){origin, origin->origin_clients, .fd = fd};
        origin->origin_clients = origin_client;
        origin->connections++;
        require(pthread_create(&origin_client->thread, NULL, converse, origin_client) == 0);
    }
    return NULL;
}

struct mock_origin *mock_origin_on_socket(int fd, const char *certificate_path)
{
    struct mock_origin *origin = calloc(1, sizeof *origin);

    /* OpenSSL writes without MSG_NOSIGNAL. */
    require(origin && signal(SIGPIPE, SIG_IGN) != SIG_ERR);
    if (certificate_path) {
        origin->tls = SSL_CTX_new(TLS_server_method());
        require(origin->tls && SSL_CTX_use_certificate_chain_file(origin->tls, certificate_path) &&
                SSL_CTX_use_PrivateKey_file(origin->tls, certificate_path, SSL_FILETYPE_PEM));
    }

    origin->fd = fd;
    require(listen(fd, SOMAXCONN) == 0);
    pthread_mutex_init(&origin->lock, NULL);
    require(pthread_create(&origin->acceptor, NULL, accept_clients, origin) == 0);
    return origin;
}

struct mock_origin *mock_origin_new(const char *certificate_path)
{
    uint16_t port = 0;

    /* Bound anew by number, the port stays ours when it no longer listens. */
    int probe = loopback_bind(&port);
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    require(setsockopt(probe, SOL_SOCKET, SO_REUSEPORT, &(int){1}, sizeof(int)) == 0 &&
            setsockopt(fd, SOL_SOCKET, SO_REUSEPORT, &(int){1}, sizeof(int)) == 0);
    require(bind(fd, (struct sockaddr *)&address, sizeof address) == 0 && close(probe) == 0);

    struct mock_origin *origin = mock_origin_on_socket(fd, certificate_path);
    origin->port = port;
    return origin;
}

struct page *mock_origin_add(struct mock_origin *origin, const char *path, struct script script)
{
    struct page *page = calloc(1, sizeof *page);

    require(page && (page->path = strdup(path)));
    page->lock = &origin->lock;
    page->script = script;
    page->script.version = MAX(script.version, 1);

    pthread_mutex_lock(&origin->lock);
    page->older = origin->pages;
    origin->pages = page;
    pthread_mutex_unlock(&origin->lock);
    return page;
}

void mock_origin_release(struct mock_origin *origin)
{
    pthread_mutex_lock(&origin->lock);
    for (struct page *page = origin->pages; page; page = page->older)
        page->is_released = true;
    pthread_mutex_unlock(&origin->lock);
}

void mock_origin_go_down(struct mock_origin *origin)
{
    if (origin->is_down)
        return;

    origin->is_down = true;
    require(shutdown(origin->fd, SHUT_RDWR) == 0 && pthread_join(origin->acceptor, NULL) == 0);
    for (struct origin_client *origin_client = origin->origin_clients; origin_client;
         origin_client = origin_client->older)
        (void)shutdown(origin_client->fd, SHUT_RDWR);
    mock_origin_release(origin);

    for (struct origin_client *origin_client; (origin_client = origin->origin_clients);
         free(origin_client)) {
        require(pthread_join(origin_client->thread, NULL) == 0 && close(origin_client->fd) == 0);
        origin->origin_clients = origin_client->older;
    }
}

void mock_origin_free(struct mock_origin *origin)
{
    if (!origin)
        return;

    mock_origin_go_down(origin);
    for (struct page *page; (page = origin->pages); free(page)) {
        origin->pages = page->older;
        free(page->path);
    }
    close(origin->fd);
    SSL_CTX_free(origin->tls);
    pthread_mutex_destroy(&origin->lock);
    free(origin);
}
