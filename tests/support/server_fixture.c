#include "tests/support/server_fixture.h"

#include <poll.h>
#include <stdarg.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/require.h"

enum { READ_BYTES = 16 * 1024, PATIENCE_MS = 60000 };

/* Returns false at the end. */
static bool read_some(int fd, struct buffer *output)
{
    ssize_t size = 0;

    do {
        char *room = buffer_reserve(output, READ_BYTES);

        require(room);
        size = recv(fd, room, READ_BYTES, MSG_DONTWAIT);
        output->size += (size_t)MAX(size, 0);
    } while (size > 0);
    return size < 0 && errno == EAGAIN;
}

struct buffer converse(int fd, struct worker *worker, const void *input, size_t size, size_t step)
{
    struct buffer output = {0};
    bool is_sending = true;
    size_t sent = 0;

    while (read_some(fd, &output)) {
        if (is_sending) {
            ssize_t taken = send(fd, (const char *)input + sent, MIN(step, size - sent),
                                 MSG_DONTWAIT | MSG_NOSIGNAL);

            sent += (size_t)MAX(taken, 0);
            is_sending = sent < size && (taken >= 0 || errno == EAGAIN);
            if (!is_sending)
                (void)shutdown(fd, SHUT_WR);
        }

        struct pollfd ready = {.fd = fd, .events = is_sending ? POLLIN | POLLOUT : POLLIN};
        if (worker)
            loop_turn(worker->loop);
        else
            require(poll(&ready, 1, PATIENCE_MS) == 1);
    }
    close(fd);
    require(buffer_string(&output));
    return output;
}

struct server_fixture *server_fixture_new(weir *cache, enum poller poller)
{
    struct server_fixture *fixture = calloc(1, sizeof *fixture);

    require(fixture && settings_new(&fixture->settings) == 0);
    fixture->cache = cache;
    fixture->settings->poller = poller;
    require(memcached_open(cache, fixture->settings, &fixture->accept_stats, &fixture->service) ==
            0);
    require(worker_open(&fixture->worker, cache, fixture->settings) == 0);
    return fixture;
}

void server_fixture_free(struct server_fixture *fixture)
{
    connections_abort(&fixture->worker.connections);
    worker_settle(&fixture->worker);
    worker_close(&fixture->worker);
    memcached_close(fixture->service);
    (void)weir_close(fixture->cache);
    settings_release(fixture->settings);
    buffer_free(&fixture->answer);
    free(fixture);
}

struct connection *server_fixture_link(struct server_fixture *fixture, int *client_fd)
{
    int ends[2];

    require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) == 0);
    fixture->worker.connections.count++;

    struct connection *connection =
        connection_new(&fixture->worker.connections, ends[0], &(struct address){0}, NULL);
    require(connection);
    *client_fd = ends[1];
    return connection;
}

int server_fixture_connect(struct server_fixture *fixture)
{
    int fd = -1;

    memcached_accept(fixture->service, &fixture->worker, server_fixture_link(fixture, &fd));
    return fd;
}

const char *server_fixture_send(struct server_fixture *fixture, const void *input, size_t size,
                                size_t step)
{
    buffer_free(&fixture->answer);
    fixture->answer =
        converse(server_fixture_connect(fixture), &fixture->worker, input, size, step);
    return fixture->answer.data;
}

const char *server_fixture_ask(struct server_fixture *fixture, const char *format, ...)
{
    char *input = NULL;
    va_list arguments;

    va_start(arguments, format);
    int size = vasprintf(&input, format, arguments);
    va_end(arguments);
    require(size >= 0);

    const char *answer = server_fixture_send(fixture, input, (size_t)size, SIZE_MAX);
    free(input);
    return answer;
}
