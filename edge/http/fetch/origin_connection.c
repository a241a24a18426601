#include "edge/http/fetch/origin_connection.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/bytes.h"

enum { NEXT_ADDRESS_MS = 200, KEEPALIVE_SECONDS = 60 };

struct attempt {
    struct watch watch; /* its descriptor is -1 unless it is under way */
    struct origin_connection *connection;
    struct origin_address address;
};

/* An address that is slow to answer stays in the race while the next ones are tried. */
struct dialer {
    size_t count;
    size_t started;
    size_t failed;
    uint64_t next_ms;
    int error; /* of the last that failed */
    struct attempt attempts[];
};

static void close_socket(struct loop *loop, struct watch *watch)
{
    if (watch->fd < 0)
        return;

    (void)loop_watch(loop, watch, 0);
    close(watch->fd);
    watch->fd = -1;
}

/* ---- Connecting ---- */

static void stop_dialing(struct origin_connection *connection)
{
    for (size_t i = 0; connection->dialer && i < connection->dialer->count; i++)
        close_socket(connection->loop, &connection->dialer->attempts[i].watch);
    free(connection->dialer);
    connection->dialer = NULL;
}

static void fail_attempt(struct attempt *attempt, int error)
{
    struct dialer *dialer = attempt->connection->dialer;

    close_socket(attempt->connection->loop, &attempt->watch);
    dialer->failed++;
    dialer->error = error;
    dialer->next_ms = 0;
}

static void on_attempt_ready(struct watch *watch, unsigned events)
{
    struct attempt *attempt = CONTAINER_OF(watch, struct attempt, watch);
    struct origin_connection *connection = attempt->connection;
    int error = 0;

    (void)events;
    loop_defer(connection->loop, connection->wake);
    if (getsockopt(watch->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error}) < 0)
        error = errno;
    if (error) {
        fail_attempt(attempt, error);
        return;
    }

    (void)loop_watch(connection->loop, watch, 0);
    connection->watch.fd = watch->fd;
    watch->fd = -1;
    stop_dialing(connection);
    if (connection->tls && !SSL_set_fd(connection->tls, connection->watch.fd))
        connection->fault = "out of memory";
}

/* The connection works without any of these. */
static void tune_socket(int fd)
{
    (void)setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    (void)setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    (void)setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){KEEPALIVE_SECONDS}, sizeof(int));
    (void)setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){KEEPALIVE_SECONDS}, sizeof(int));
}

static int start_attempt(struct attempt *attempt)
{
    const struct origin_address *address = &attempt->address;
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -errno;

    attempt->watch.fd = fd;
    if (address->any.sa_family != AF_UNIX)
        tune_socket(fd);
    if (connect(fd, &address->any, address->size) < 0 && errno != EINPROGRESS)
        return -errno;
    return loop_watch(attempt->connection->loop, &attempt->watch, POLLOUT);
}

static void dial_next(struct origin_connection *connection)
{
    struct dialer *dialer = connection->dialer;
    uint64_t now_ms = loop_now_ms(connection->loop);

    while (dialer->started < dialer->count && now_ms >= dialer->next_ms) {
        struct attempt *attempt = &dialer->attempts[dialer->started++];
        int rc = start_attempt(attempt);

        dialer->next_ms = now_ms + NEXT_ADDRESS_MS;
        if (rc < 0)
            fail_attempt(attempt, -rc);
    }
    if (dialer->failed == dialer->count)
        connection->fault = strerror(dialer->error);
}

void origin_connection_dial(struct origin_connection *connection,
                            const struct host_addresses *addresses)
{
    struct dialer *dialer =
        addresses->count ? calloc(1, sizeof *dialer + addresses->count * sizeof(struct attempt))
                         : NULL;

    loop_defer(connection->loop, connection->wake);
    if (!dialer) {
        connection->fault = addresses->fault ? addresses->fault : "out of memory";
        return;
    }

    connection->dialer = dialer;
    dialer->count = addresses->count;
    for (size_t i = 0; i < dialer->count; i++)
        dialer->attempts[i] =
            (struct attempt){{.fd = -1, .ready = on_attempt_ready}, connection, addresses->list[i]};
}

/* ---- TLS ---- */

/* After a call to OpenSSL that made no progress. Returns the events that it waits for, or 0 if this
 * direction has ended. `*fault` is then set, unless the origin has closed it properly. */
static unsigned explain_tls(SSL *tls, int result, const char **fault)
{
    int error = errno;
    int reason = SSL_get_error(tls, result);
    const char *text = ERR_reason_error_string(ERR_peek_error());

    ERR_clear_error();
    if (reason == SSL_ERROR_WANT_READ || reason == SSL_ERROR_WANT_WRITE)
        return reason == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT;

    if (SSL_get_verify_result(tls) != X509_V_OK)
        *fault = X509_verify_cert_error_string(SSL_get_verify_result(tls));
    else if (reason == SSL_ERROR_SYSCALL && error)
        *fault = strerror(error);
    else if (reason != SSL_ERROR_ZERO_RETURN)
        *fault = text ? text : "its TLS failed";
    return 0;
}

static void continue_handshake(struct origin_connection *connection)
{
    ERR_clear_error();
    int result = SSL_connect(connection->tls);

    connection->is_established = result == 1;
    if (connection->is_established)
        return;

    unsigned events = explain_tls(connection->tls, result, &connection->fault);
    if (!events && !connection->fault)
        connection->fault = "it closed the connection during the TLS handshake";
    if (events && loop_watch(connection->loop, &connection->watch, events) < 0)
        connection->fault = "out of memory";
}

void origin_connection_establish(struct origin_connection *connection)
{
    if (connection->is_established || connection->fault)
        return;

    if (connection->dialer)
        dial_next(connection);
    else if (connection->watch.fd >= 0 && connection->tls)
        continue_handshake(connection);
    else
        connection->is_established = connection->watch.fd >= 0;
}

/* ---- Transfers ---- */

static size_t send_tls(struct origin_connection *connection, struct string_view data)
{
    const char *ignored = NULL;
    size_t total = 0;
    size_t size = 0;

    ERR_clear_error();
    connection->send_events = POLLOUT;
    while (total < data.size &&
           SSL_write_ex(connection->tls, data.at + total, data.size - total, &size))
        total += size;
    if (total < data.size) {
        connection->send_events = explain_tls(connection->tls, 0, &ignored);
        connection->has_output_failed = !connection->send_events;
    }
    return total;
}

size_t origin_connection_send(struct origin_connection *connection, struct string_view data)
{
    if (connection->has_output_failed || !data.size)
        return 0;
    if (connection->tls)
        return send_tls(connection, data);

    ssize_t size = send(connection->watch.fd, data.at, data.size, MSG_NOSIGNAL);
    connection->has_output_failed = size < 0 && errno != EAGAIN && errno != EINTR;
    return (size_t)MAX(size, 0);
}

void origin_connection_end_output(struct origin_connection *connection)
{
    if (connection->has_output_failed)
        return;

    /* If either call fails, the origin is gone or has stopped reading, and a timeout follows. */
    connection->has_output_failed = true;
    if (connection->tls && SSL_shutdown(connection->tls) < 0)
        ERR_clear_error();
    (void)shutdown(connection->watch.fd, SHUT_WR);
}

static size_t receive_tls(struct origin_connection *connection, char *to, size_t room)
{
    size_t total = 0;

    ERR_clear_error();
    connection->receive_events = POLLIN;
    for (size_t size = 0; room - total >= CONNECTION_RECORD_BYTES; total += size) {
        if (!SSL_read_ex(connection->tls, to + total, room - total, &size)) {
            connection->receive_events = explain_tls(connection->tls, 0, &connection->fault);
            connection->has_input_ended = !connection->receive_events;
            break;
        }
    }
    return total;
}

size_t origin_connection_receive(struct origin_connection *connection, char *to, size_t room)
{
    if (connection->has_input_ended)
        return 0;
    if (connection->tls)
        return receive_tls(connection, to, room);

    ssize_t size = recv(connection->watch.fd, to, room, 0);
    if (size < 0 && errno != EAGAIN && errno != EINTR)
        connection->fault = strerror(errno);
    connection->has_input_ended = !size || connection->fault;
    return (size_t)MAX(size, 0);
}

bool origin_connection_await(struct origin_connection *connection, bool input, bool output)
{
    unsigned events = (input && !connection->has_input_ended ? connection->receive_events : 0) |
                      (output && !connection->has_output_failed ? connection->send_events : 0);

    return loop_watch(connection->loop, &connection->watch, events) == 0;
}

/* Only reading tells a TLS session ticket, which is harmless, from a close or from stray bytes. */
bool origin_connection_is_quiet(struct origin_connection *connection)
{
    char stray[CONNECTION_RECORD_BYTES];

    return !origin_connection_receive(connection, stray, sizeof stray) &&
           !connection->has_input_ended;
}

/* ---- Making and freeing ---- */

static void on_ready(struct watch *watch, unsigned events)
{
    struct origin_connection *connection = CONTAINER_OF(watch, struct origin_connection, watch);

    (void)events;
    loop_defer(connection->loop, connection->wake);
}

struct origin_connection *origin_connection_new(struct loop *loop, SSL *tls, struct task *wake)
{
    struct origin_connection *connection = malloc(sizeof *connection);

    if (connection)
        *connection = (struct origin_connection){.wake = wake,
                                                 .loop = loop,
                                                 .tls = tls,
                                                 .watch = {.fd = -1, .ready = on_ready},
                                                 .receive_events = POLLIN,
                                                 .send_events = POLLOUT};
    else
        SSL_free(tls);
    return connection;
}

void origin_connection_free(struct origin_connection *connection)
{
    /* If close_notify cannot be sent, closing the socket is enough. */
    if (connection->tls && connection->is_established && !connection->fault &&
        !connection->has_output_failed && SSL_shutdown(connection->tls) < 0)
        ERR_clear_error();

    SSL_free(connection->tls);
    stop_dialing(connection);
    close_socket(connection->loop, &connection->watch);
    free(connection);
}
