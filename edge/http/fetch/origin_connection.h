/* A connection to an origin, with or without TLS. It reads only when it is asked to, and a failure
 * to send does not end the reading: an origin may have answered before it closed. */
#pragma once

#include <openssl/ssl.h>

#include "edge/http/fetch/resolver.h"
#include "edge/net/string_view.h"

/* The least buffer size for a receive, so that OpenSSL never holds back part of a record. */
enum { CONNECTION_RECORD_BYTES = 16 * 1024 };

struct origin_connection {
    /* The request that uses the connection reads these. */
    struct task *wake; /* deferred whenever there may be something to do */
    bool is_established;
    bool has_input_ended;
    bool has_output_failed;
    const char *fault; /* why it was not established, or its input ended other than by a close */

    /* For the pool. */
    struct destination *destination;
    TAILQ_ENTRY(origin_connection) pool_entry;
    LIST_ENTRY(origin_connection) destination_entry;
    struct task idle_check;
    uint64_t idle_since_ms;
    bool is_reused;

    struct loop *loop;
    SSL *tls;              /* or NULL */
    struct dialer *dialer; /* while it connects */
    struct watch watch;    /* its descriptor is -1 until it has connected */
    unsigned receive_events;
    unsigned send_events;
};

/* Takes over `tls`, which may be NULL. Returns NULL when out of memory. */
struct origin_connection *origin_connection_new(struct loop *loop, SSL *tls, struct task *wake);
void origin_connection_free(struct origin_connection *connection);

/* Connects to the first of the addresses that answers. */
void origin_connection_dial(struct origin_connection *connection,
                            const struct host_addresses *addresses);

/* Goes on with connecting and the TLS handshake, until `is_established` or `fault` is set. To be
 * called at each wake, and a few times a second, which is when the next address is tried too. */
void origin_connection_establish(struct origin_connection *connection);

/* Both return how many bytes they have moved, without waiting. */
size_t origin_connection_send(struct origin_connection *connection, struct string_view data);
size_t origin_connection_receive(struct origin_connection *connection, char *to, size_t room);

/* Tells the origin that nothing more will be sent. It can still be read from. */
void origin_connection_end_output(struct origin_connection *connection);

/* Sets the events that run `wake`. Returns false when out of memory. */
bool origin_connection_await(struct origin_connection *connection, bool input, bool output);

/* Whether the origin has neither closed it nor sent a byte. If not, it must not be reused. */
bool origin_connection_is_quiet(struct origin_connection *connection);
