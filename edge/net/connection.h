/* A client's connection, with or without TLS: buffered input, queued output, and time limits.
 * It belongs to one loop. A protocol drives it through a handler, whose callbacks come only from
 * the loop and never from a call below. */
#pragma once

#include <stdatomic.h>

#include "edge/net/address.h"
#include "edge/net/loop.h"
#include "edge/net/tls.h"

enum { LINK_OUTPUT_BYTES = 64 * 1024, LINK_INPUT_BYTES = 64 * 1024, LINK_VECTORS = 32 };

struct link_handler {
    /* Offers all input that was not yet consumed, and returns how much of it now is. The rest is
     * offered again with the next bytes or link_replay, and reading pauses while `input_limit` of
     * it waits. It is also called, perhaps with nothing, when `has_input_ended` becomes true. */
    size_t (*receive)(void *context, const uint8_t *data, size_t size);

    /* Output was sent, and link_has_room holds. */
    void (*drained)(void *context);

    /* The time of link_set_timeout is up. */
    void (*timed_out)(void *context);

    /* The server is stopping: finish what has begun, then close. */
    void (*wind_down)(void *context);

    /* The last callback, however the link ended. It must not be used afterwards. */
    void (*closed)(void *context);
};

/* One loop's links. */
struct links {
    struct loop *loop;
    uint64_t stall_ms;        /* a client that takes no output for this long is dropped */
    uint64_t patience_ms;     /* the same, but less while the ration is tight */
    _Atomic size_t count;     /* relaxed; raised by whoever hands a socket to link_new */
    _Atomic uint64_t dropped; /* relaxed; clients dropped for stalling, or for want of memory */
    LIST_HEAD(, link) list;
    struct timer sweep;
};

enum link_state { LINK_OPEN, LINK_FLUSHING, LINK_LINGERING, LINK_DEAD };

struct link {
    /* For the protocol. */
    struct loop *loop;
    struct address peer;
    struct tls *tls; /* NULL for a plain connection */
    size_t input_limit;
    bool has_input_ended;

    const struct link_handler *handler;
    void *context;
    enum link_state state;
    bool resets;
    struct links *links;
    LIST_ENTRY(link) entry;
    struct buffer input;
    struct output output;
    struct output encrypted;
    uint64_t deadline_ms; /* 0 for none */
    uint64_t sending_since_ms;
    struct task replay;
    struct task flush;
    struct transfers transfers;
    struct iovec vectors[LINK_VECTORS];
};

void links_init(struct links *links, struct loop *loop, uint64_t stall_ms);
void links_wind_down(struct links *links);
void links_abort(struct links *links);

/* Takes over a socket that was counted in `links`. `tls_context` may be NULL. Out of memory, it
 * closes the socket and returns NULL. The caller goes on with link_attach or link_abort. */
struct link *link_new(struct links *links, int fd, const struct address *peer,
                      SSL_CTX *tls_context);

/* Sets or changes the protocol. */
void link_attach(struct link *link, const struct link_handler *handler, void *context);

/* Has `receive` called again soon, if there is input or its end to offer. */
void link_replay(struct link *link);

/* The queue of output. What is added now is sent at the end of the loop's turn. */
struct output *link_output(struct link *link);

/* False while LINK_OUTPUT_BYTES wait to be sent: a protocol should then wait for `drained`. */
bool link_has_room(const struct link *link);

/* 0 for no limit. It is kept to within a quarter of a second. */
void link_set_timeout(struct link *link, uint64_t ms);

/* Sends what is queued, then closes. No callback but `closed` follows. */
void link_close(struct link *link);

/* Resets the connection, so that the peer cannot take a cut-off response for a whole one. */
void link_abort(struct link *link);
