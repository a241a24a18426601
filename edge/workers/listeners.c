#include "edge/workers/listeners.h"

#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"

enum { BACKLOG = 65535, ACCEPTS_PER_TURN = 64, PAUSE_MS = 100, UNSENT_BYTES = 256 * 1024 };

const char *listener_kind_name(enum listener_kind kind)
{
    static const char *const names[] = {"HTTP", "HTTPS", "memcached", "admin"};

    return names[kind];
}

static int set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value);
}

static int refuse_address(const struct listener *listener)
{
    int error = -errno;

    return fail_system(error, "cannot listen on %s", address_format(&listener->address).text);
}

/* Accepted sockets inherit these options. A low limit on unsent data bounds the kernel's memory for
 * a stalled client, and lets HTTP/2 put an urgent stream first. */
static int bind_listener(struct listener *listener)
{
    struct address *address = &listener->address;
    socklen_t size = address_size(address);
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    listener->watch.fd = fd;
    if (fd < 0 || set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) < 0 ||
        set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1) < 0 ||
        set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) < 0 ||
        set_option(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, UNSENT_BYTES) < 0 ||
        (address->any.sa_family == AF_INET6 && set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) < 0) ||
        bind(fd, &address->any, size) < 0 || getsockname(fd, &address->any, &size) < 0)
        return refuse_address(listener);
    return 0;
}

int listeners_bind(struct listeners *listeners, const struct settings *settings)
{
    const struct addresses *of_kind[LISTENER_KINDS] = {&settings->listen, &settings->listen_tls,
                                                       &settings->memcached, &settings->admin};
    int rc = 0;

    for (enum listener_kind kind = 0; kind < LISTENER_KINDS; kind++) {
        for (size_t i = 0; rc == 0 && i < of_kind[kind]->count; i++) {
            struct listener *listener = &listeners->list[listeners->count++];

            *listener = (struct listener){kind, of_kind[kind]->list[i], listeners, {.fd = -1}};
            rc = bind_listener(listener);
        }
    }
    listeners->stats.max_connections = settings->max_connections;
    return rc;
}

static int watch_all(struct listeners *listeners, unsigned events)
{
    int rc = 0;

    for (size_t i = 0; rc == 0 && i < listeners->count; i++)
        rc = loop_watch(listeners->loop, &listeners->list[i].watch, events);
    return rc;
}

static void resume(struct timer *timer)
{
    struct listeners *listeners = CONTAINER_OF(timer, struct listeners, pause);

    listeners->stats.is_paused = watch_all(listeners, POLLIN) < 0;
    if (listeners->stats.is_paused)
        loop_set_timer(listeners->loop, timer, PAUSE_MS);
}

static void accept_waiting(struct watch *watch, unsigned events)
{
    struct listener *listener = CONTAINER_OF(watch, struct listener, watch);
    struct listeners *listeners = listener->listeners;

    (void)events;
    for (unsigned count = 0; count < ACCEPTS_PER_TURN; count++) {
        struct address peer = {0};
        socklen_t size = sizeof peer;

        int fd = accept4(watch->fd, &peer.any, &size, SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (fd >= 0) {
            listeners->accepted(listeners, listener->kind, fd, &peer);
            continue;
        }

        /* The connection stays in the backlog, and would wake the loop again at once. */
        if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
            listeners->stats.pauses++;
            listeners->stats.is_paused = true;
            (void)watch_all(listeners, 0);
            loop_set_timer(listeners->loop, &listeners->pause, PAUSE_MS);
        }
        return;
    }
}

int listeners_start(struct listeners *listeners, struct loop *loop)
{
    listeners->loop = loop;
    listeners->pause.run = resume;
    for (size_t i = 0; i < listeners->count; i++) {
        listeners->list[i].watch.ready = accept_waiting;
        if (listen(listeners->list[i].watch.fd, BACKLOG) < 0)
            return refuse_address(&listeners->list[i]);
    }
    return watch_all(listeners, POLLIN);
}

void listeners_close(struct listeners *listeners)
{
    if (listeners->loop)
        (void)watch_all(listeners, 0);
    listeners->loop = NULL;
    loop_clear_timer(&listeners->pause);

    for (size_t i = 0; i < listeners->count; i++) {
        struct watch *watch = &listeners->list[i].watch;

        /* io_uring may hold the socket a moment longer, but it must refuse from now on. */
        if (watch->fd >= 0) {
            (void)shutdown(watch->fd, SHUT_RDWR);
            close(watch->fd);
        }
        watch->fd = -1;
    }
}
