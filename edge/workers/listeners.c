#include "edge/workers/listeners.h"

#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/net/systemd.h"

enum { BACKLOG = 65535, ACCEPTS_PER_TURN = 64, PAUSE_MS = 100, UNSENT_BYTES = 256 * 1024 };

const char *listener_kind_name(enum listener_kind kind)
{
    static const char *const names[] = {"HTTP",          "HTTPS", "memcached",
                                        "memcached-TLS", "peers", "admin"};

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
static bool set_tcp_options(int fd)
{
    return set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1) == 0 &&
           set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) == 0 &&
           set_option(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, UNSENT_BYTES) == 0;
}

/* ---- The server's own sockets ---- */

static bool bind_tcp(int fd, struct address *address)
{
    socklen_t size = address_size(address);

    return set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) == 0 && set_tcp_options(fd) &&
           (address->any.sa_family != AF_INET6 ||
            set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) == 0) &&
           bind(fd, &address->any, size) == 0 && getsockname(fd, &address->any, &size) == 0;
}

/* A server that was killed leaves its socket's file behind. Any other file is left alone. */
static void remove_dead_socket(const struct address *address)
{
    struct stat status;

    if (lstat(address->local.sun_path, &status) < 0 || !S_ISSOCK(status.st_mode))
        return;

    /* A datagram cannot connect to a stream socket, but is refused only if nobody has that bound.
     */
    int probe = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return;
    if (connect(probe, &address->any, address_size(address)) < 0 && errno == ECONNREFUSED)
        (void)unlink(address->local.sun_path);
    close(probe);
}

/* As with a port on loopback, every local user may connect. The directory's mode can restrict that.
 */
static bool bind_unix(int fd, struct listener *listener)
{
    const struct address *address = &listener->address;
    struct stat status;

    remove_dead_socket(address);
    if (bind(fd, &address->any, address_size(address)) < 0 ||
        lstat(address->local.sun_path, &status) < 0)
        return false;

    listener->inode = status.st_ino;
    return chmod(address->local.sun_path, 0666) == 0;
}

static void remove_own_socket_file(struct listener *listener)
{
    struct stat status;

    if (listener->inode && lstat(listener->address.local.sun_path, &status) == 0 &&
        status.st_ino == listener->inode)
        (void)unlink(listener->address.local.sun_path);
    listener->inode = 0;
}

static int bind_listener(struct listener *listener)
{
    struct address *address = &listener->address;
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    listener->watch.fd = fd;
    if (fd < 0 || !(address_is_unix(address) ? bind_unix(fd, listener) : bind_tcp(fd, address)))
        return refuse_address(listener);
    return 0;
}

/* ---- Sockets from systemd ---- */

static const struct addresses *addresses_of(const struct settings *settings,
                                            enum listener_kind kind)
{
    const struct addresses *of_kind[LISTENER_KINDS] = {
        &settings->listen,        &settings->listen_tls,     &settings->memcached,
        &settings->memcached_tls, &settings->cluster_listen, &settings->admin};

    return of_kind[kind];
}

static int get_option(int fd, int level, int name)
{
    int value = -1;

    return getsockopt(fd, level, name, &value, &(socklen_t){sizeof value}) == 0 ? value : -1;
}

/* systemd's "ListenStream=80" is one socket for both [::]:80 and 0.0.0.0:80. */
static bool serves_address(const struct listener *inherited, const struct address *address)
{
    const struct address *bound = &inherited->address;

    return address_equals(bound, address) ||
           (address_is_wildcard(bound) && address_is_wildcard(address) &&
            address_port(bound) == address_port(address) && bound->any.sa_family == AF_INET6 &&
            get_option(inherited->watch.fd, IPPROTO_IPV6, IPV6_V6ONLY) == 0);
}

static bool find_kind(struct listener *inherited, const struct settings *settings)
{
    for (inherited->kind = 0; inherited->kind < LISTENER_KINDS; inherited->kind++) {
        const struct addresses *addresses = addresses_of(settings, inherited->kind);

        for (size_t i = 0; i < addresses->count; i++) {
            if (serves_address(inherited, &addresses->list[i]))
                return true;
        }
    }
    return false;
}

static int inherit(struct listeners *listeners, int fd, const struct settings *settings)
{
    struct listener listener = {.listeners = listeners, .watch.fd = fd, .is_inherited = true};
    struct address *address = &listener.address;

    if (get_option(fd, SOL_SOCKET, SO_TYPE) != SOCK_STREAM ||
        get_option(fd, SOL_SOCKET, SO_ACCEPTCONN) != 1 ||
        getsockname(fd, &address->any, &(socklen_t){sizeof *address}) < 0)
        return fail(-EINVAL,
                    "descriptor %d of LISTEN_FDS is not a listening stream socket: "
                    "use ListenStream= with Accept=no",
                    fd);
    if (!find_kind(&listener, settings))
        return fail(
            -EINVAL,
            "systemd passed a socket on %s, but no setting such as listen names that address",
            address_format(address).text);
    if (listeners->count == (size_t)LISTENER_KINDS * MAX_ADDRESSES)
        return fail(-EINVAL, "systemd passed more than %zu sockets", listeners->count);

    listeners->list[listeners->count++] = listener;
    if (fcntl(fd, F_SETFD, FD_CLOEXEC) < 0 || fcntl(fd, F_SETFL, O_NONBLOCK) < 0 ||
        (!address_is_unix(address) && !set_tcp_options(fd)))
        return refuse_address(&listener);
    return 0;
}

static bool is_inherited(const struct listeners *listeners, enum listener_kind kind,
                         const struct address *address)
{
    for (size_t i = 0; i < listeners->count; i++) {
        const struct listener *listener = &listeners->list[i];

        if (listener->is_inherited && listener->kind == kind && serves_address(listener, address))
            return true;
    }
    return false;
}

int listeners_bind(struct listeners *listeners, const struct settings *settings)
{
    int passed = systemd_socket_count();
    int rc = MIN(passed, 0);

    for (int i = 0; rc == 0 && i < passed; i++)
        rc = inherit(listeners, SYSTEMD_FIRST_FD + i, settings);

    for (enum listener_kind kind = 0; kind < LISTENER_KINDS; kind++) {
        const struct addresses *addresses = addresses_of(settings, kind);

        for (size_t i = 0; rc == 0 && i < addresses->count; i++) {
            if (is_inherited(listeners, kind, &addresses->list[i]))
                continue;

            struct listener *listener = &listeners->list[listeners->count++];
            *listener = (struct listener){
                .kind = kind, .address = addresses->list[i], .listeners = listeners};
            rc = bind_listener(listener);
        }
    }
    listeners->stats.max_connections = settings->max_connections;
    return rc;
}

/* ---- Accepting ---- */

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
            if (address_is_unix(&listener->address))
                peer = (struct address){
                    .v4 = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}}};
            else if (listener->is_inherited)
                (void)set_tcp_options(fd); /* it may have come before the listener had them */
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
        if (!listeners->list[i].is_inherited && listen(listeners->list[i].watch.fd, BACKLOG) < 0)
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
        if (watch->fd >= 0 && !listeners->list[i].is_inherited)
            (void)shutdown(watch->fd, SHUT_RDWR);
        remove_own_socket_file(&listeners->list[i]);
        if (watch->fd >= 0)
            close(watch->fd);
        watch->fd = -1;
    }
}
