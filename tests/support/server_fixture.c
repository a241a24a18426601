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

struct buffer exchange(int fd, struct worker *worker, const void *input, size_t size, size_t step)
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

struct stand *stand_new(weir *cache, enum poller poller)
{
    struct stand *stand = calloc(1, sizeof *stand);

    require(stand && settings_new(&stand->settings) == 0);
    stand->cache = cache;
    stand->settings->poller = poller;
    require(memcached_open(cache, stand->settings, &stand->service) == 0);
    require(worker_open(&stand->worker, cache, stand->settings) == 0);
    return stand;
}

void stand_free(struct stand *stand)
{
    links_abort(&stand->worker.links);
    worker_settle(&stand->worker);
    worker_close(&stand->worker);
    memcached_close(stand->service);
    (void)weir_close(stand->cache);
    settings_free(stand->settings);
    buffer_free(&stand->answer);
    free(stand);
}

struct link *stand_link(struct stand *stand, int *client_fd)
{
    int ends[2];

    require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) == 0);
    stand->worker.links.count++;

    struct link *link = link_new(&stand->worker.links, ends[0], &(struct address){0}, NULL);
    require(link);
    *client_fd = ends[1];
    return link;
}

int stand_connect(struct stand *stand)
{
    int fd = -1;

    memcached_accept(stand->service, &stand->worker, stand_link(stand, &fd));
    return fd;
}

const char *stand_send(struct stand *stand, const void *input, size_t size, size_t step)
{
    buffer_free(&stand->answer);
    stand->answer = exchange(stand_connect(stand), &stand->worker, input, size, step);
    return stand->answer.data;
}

const char *stand_ask(struct stand *stand, const char *format, ...)
{
    char *input = NULL;
    va_list arguments;

    va_start(arguments, format);
    int size = vasprintf(&input, format, arguments);
    va_end(arguments);
    require(size >= 0);

    const char *answer = stand_send(stand, input, (size_t)size, SIZE_MAX);
    free(input);
    return answer;
}
