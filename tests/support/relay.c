#include "tests/support/relay.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "tests/support/require.h"
#include "tests/support/server.h"

enum { MOST_CONNECTIONS = 512, BUFFER_BYTES = 64 * 1024 };

/* One end of a relayed connection, with what it has sent and the other end has yet to get. */
struct side {
    int fd;
    bool has_ended;
    size_t start;
    size_t end;
    char data[BUFFER_BYTES];
};

struct relayed {
    struct side sides[2];
};

struct relay {
    uint16_t port;
    uint16_t target_port;
    int port_holder;
    int wake_fd;
    pthread_t thread;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    enum relay_mode wanted;
    enum relay_mode mode;
    bool is_ending;

    /* The thread's own. */
    int listener; /* -1 while it refuses */
    size_t count;
    struct relayed *connections[MOST_CONNECTIONS];
};

static int reusable_socket(uint16_t port)
{
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    require(fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0);
    require(bind(fd, (struct sockaddr *)&address, sizeof address) == 0);
    return fd;
}

int loopback_reserve(uint16_t *port)
{
    int fd = loopback_bind(port);

    require(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0);
    return fd;
}

/* A child that is being started may share the socket, so closing alone would not end it. */
static void end_socket(int fd)
{
    (void)shutdown(fd, SHUT_RDWR);
    close(fd);
}

static void drop(struct relay *relay, size_t index)
{
    struct relayed *connection = relay->connections[index];

    end_socket(connection->sides[0].fd);
    end_socket(connection->sides[1].fd);
    free(connection);
    relay->connections[index] = relay->connections[--relay->count];
}

static void enter_mode(struct relay *relay, enum relay_mode mode)
{
    if (mode != RELAY_REFUSING && relay->listener < 0) {
        relay->listener = reusable_socket(relay->port);
        require(setsockopt(relay->listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0);
        require(listen(relay->listener, SOMAXCONN) == 0);
    }
    if (mode == RELAY_REFUSING && relay->listener >= 0) {
        end_socket(relay->listener);
        relay->listener = -1;
        while (relay->count)
            drop(relay, 0);
    }
    relay->mode = mode;
}

static void accept_one(struct relay *relay)
{
    int near = accept4(relay->listener, NULL, NULL, SOCK_CLOEXEC);
    if (near < 0)
        return;

    int far = loopback_try_connect(relay->target_port);
    if (far < 0) {
        end_socket(near);
        return;
    }

    struct relayed *connection = calloc(1, sizeof *connection);
    require(connection);
    connection->sides[0].fd = near;
    connection->sides[1].fd = far;
    relay->connections[relay->count++] = connection;
}

/* Moves what it can without waiting. Returns false if the connection has failed. */
static bool move(struct side *from, const struct side *to)
{
    if (from->start == from->end && !from->has_ended) {
        ssize_t size = recv(from->fd, from->data, sizeof from->data, MSG_DONTWAIT);
        if (size < 0)
            return errno == EAGAIN;

        from->start = 0;
        from->end = (size_t)size;
        from->has_ended = size == 0;
        if (from->has_ended)
            return shutdown(to->fd, SHUT_WR) == 0;
    }
    if (from->start == from->end)
        return true;

    ssize_t sent = send(to->fd, from->data + from->start, from->end - from->start,
                        MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent < 0)
        return errno == EAGAIN;
    from->start += (size_t)sent;
    return true;
}

static struct pollfd interest(const struct side *side, const struct side *other)
{
    short events = (short)((side->start == side->end && !side->has_ended ? POLLIN : 0) |
                           (other->start < other->end ? POLLOUT : 0));

    return (struct pollfd){events ? side->fd : -1, events, 0};
}

static void relay_once(struct relay *relay)
{
    struct pollfd polled[2 + 2 * MOST_CONNECTIONS] = {{relay->wake_fd, POLLIN, 0}, {-1, POLLIN, 0}};
    size_t count = relay->mode == RELAY_OPEN ? relay->count : 0;

    if (relay->mode == RELAY_OPEN && count < MOST_CONNECTIONS)
        polled[1].fd = relay->listener;
    for (size_t i = 0; i < count; i++) {
        struct side *sides = relay->connections[i]->sides;

        polled[2 + 2 * i] = interest(&sides[0], &sides[1]);
        polled[3 + 2 * i] = interest(&sides[1], &sides[0]);
    }
    require(poll(polled, 2 + 2 * count, -1) >= 0 || errno == EINTR);

    for (size_t i = count; i--;) {
        struct side *sides = relay->connections[i]->sides;

        if ((polled[2 + 2 * i].revents || polled[3 + 2 * i].revents) &&
            (!move(&sides[0], &sides[1]) || !move(&sides[1], &sides[0]) ||
             (sides[0].has_ended && sides[1].has_ended)))
            drop(relay, i);
    }
    if (polled[1].revents)
        accept_one(relay);
    if (polled[0].revents)
        require(eventfd_read(relay->wake_fd, &(eventfd_t){0}) == 0);
}

static void *run(void *context)
{
    struct relay *relay = context;

    for (;;) {
        pthread_mutex_lock(&relay->lock);
        bool is_ending = relay->is_ending;
        enter_mode(relay, is_ending ? RELAY_REFUSING : relay->wanted);
        pthread_cond_signal(&relay->changed);
        pthread_mutex_unlock(&relay->lock);

        if (is_ending)
            return NULL;
        relay_once(relay);
    }
}

struct relay *relay_new(uint16_t target_port)
{
    struct relay *relay = calloc(1, sizeof *relay);

    require(relay);
    relay->target_port = target_port;
    relay->port_holder = loopback_reserve(&relay->port);
    relay->listener = -1;
    relay->wake_fd = eventfd(0, EFD_CLOEXEC);
    require(relay->wake_fd >= 0);

    pthread_mutex_init(&relay->lock, NULL);
    pthread_cond_init(&relay->changed, NULL);
    enter_mode(relay, RELAY_OPEN);
    require(pthread_create(&relay->thread, NULL, run, relay) == 0);
    return relay;
}

void relay_free(struct relay *relay)
{
    if (!relay)
        return;

    pthread_mutex_lock(&relay->lock);
    relay->is_ending = true;
    pthread_mutex_unlock(&relay->lock);
    require(eventfd_write(relay->wake_fd, 1) == 0 && pthread_join(relay->thread, NULL) == 0);

    close(relay->wake_fd);
    close(relay->port_holder);
    pthread_cond_destroy(&relay->changed);
    pthread_mutex_destroy(&relay->lock);
    free(relay);
}

uint16_t relay_port(const struct relay *relay)
{
    return relay->port;
}

void relay_set(struct relay *relay, enum relay_mode mode)
{
    pthread_mutex_lock(&relay->lock);
    relay->wanted = mode;
    while (relay->mode != mode) {
        require(eventfd_write(relay->wake_fd, 1) == 0);
        pthread_cond_wait(&relay->changed, &relay->lock);
    }
    pthread_mutex_unlock(&relay->lock);
}
