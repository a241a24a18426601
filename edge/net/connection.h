/* A client's connection, with or without TLS: buffered input, queued output, and time limits. It
 * belongs to one loop. A protocol drives it through a handler, whose callbacks run only from the
 * loop, never from within a function of this header. */
#pragma once

#include <stdatomic.h>

#include "edge/net/address.h"
#include "edge/net/loop.h"
#include "edge/net/tls.h"

enum {
    CONNECTION_OUTPUT_BYTES = 64 * 1024,
    CONNECTION_INPUT_BYTES = 64 * 1024,
    CONNECTION_VECTORS = 32
};

struct connection_handler {
    /* Receives all unconsumed input, and returns how many bytes it consumed. The rest is offered
     * again with the next bytes, or after connection_replay. Reading pauses while `input_limit`
     * bytes wait. It is also called, perhaps with no bytes, when `has_input_ended` becomes true. */
    size_t (*receive)(void *context, const uint8_t *data, size_t size);

    /* Output was sent, and connection_has_room holds. */
    void (*drained)(void *context);

    /* The time of connection_set_timeout is up. */
    void (*timed_out)(void *context);

    /* The server is stopping: finish what has begun, then close. */
    void (*wind_down)(void *context);

    /* The last callback, however the connection ended. The connection is freed afterwards. */
    void (*closed)(void *context);
};

/* The connections of one loop. */
struct connection_set {
    struct loop *loop;
    uint64_t stall_ms;        /* a client that takes no output for this long is dropped */
    uint64_t patience_ms;     /* the limit in force: stall_ms, or less while memory is tight */
    _Atomic size_t count;     /* relaxed; raised by whoever hands a socket to connection_new */
    _Atomic size_t peers;     /* relaxed; those of `count` that come from a cluster's other nodes */
    _Atomic uint64_t dropped; /* relaxed; clients dropped for stalling, or for want of memory */
    _Atomic uint64_t bad_proxy_headers; /* relaxed */
    LIST_HEAD(, connection) list;
    struct timer sweep;
};

enum connection_state {
    CONNECTION_OPEN,
    CONNECTION_FLUSHING,
    CONNECTION_LINGERING,
    CONNECTION_DEAD
};

struct connection {
    /* The protocol may read these, and set `input_limit`. */
    struct loop *loop;
    struct address peer;
    struct tls *tls; /* NULL for a plain connection */
    size_t input_limit;
    bool has_input_ended;

    const struct connection_handler *handler;
    void *context;
    enum connection_state state;
    bool resets;
    bool is_of_peer;                  /* set by whoever has counted it in `peers` */
    const char *proxy_header_refusal; /* not NULL until the PROXY header has been read */
    struct connection_set *connections;
    LIST_ENTRY(connection) entry;
    struct buffer input;
    struct output output;
    struct output encrypted;
    uint64_t deadline_ms; /* 0 for none */
    uint64_t sending_since_ms;
    struct task replay;
    struct task flush;
    struct transfers transfers;
    struct iovec vectors[CONNECTION_VECTORS];
};

void connections_init(struct connection_set *connections, struct loop *loop, uint64_t stall_ms);
void connections_wind_down(struct connection_set *connections);
void connections_abort(struct connection_set *connections);

/* Takes over a socket that is already counted in `connections`. `tls_context` may be NULL. Without
 * memory, it closes the socket and returns NULL. Next, call connection_attach or
 * connection_abort. */
struct connection *connection_new(struct connection_set *connections, int fd,
                                  const struct address *peer, SSL_CTX *tls_context);

/* Makes the first bytes a PROXY protocol header, which sets `peer`. Call it before
 * connection_attach. If the header is missing or malformed the connection closes, after `refusal`
 * unless it has TLS. */
void connection_expect_proxy_header(struct connection *connection, const char *refusal);

/* Sets or changes the protocol. */
void connection_attach(struct connection *connection, const struct connection_handler *handler,
                       void *context);

/* Has `receive` called again soon, if there is input or its end to offer. */
void connection_replay(struct connection *connection);

/* The queue of output. What is added now is sent at the end of the loop's turn. */
struct output *connection_output(struct connection *connection);

/* False while CONNECTION_OUTPUT_BYTES wait to be sent: a protocol should then wait for `drained`.
 */
bool connection_has_room(const struct connection *connection);

/* Sets the time until `timed_out`, or none for 0. It is accurate to a quarter of a second. */
void connection_set_timeout(struct connection *connection, uint64_t ms);

/* Sends what is queued, then closes. No callback but `closed` follows. */
void connection_close(struct connection *connection);

/* Resets the connection, so that the peer cannot take a cut-off response for a whole one. */
void connection_abort(struct connection *connection);
