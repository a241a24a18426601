/* An origin server on loopback that says what a test tells it to, with a thread for each
 * connection. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "tests/support/wire.h"

/* What it answers at one path. The texts must last. */
struct script {
    unsigned status;    /* 0 is 200 */
    const char *fields; /* each ends with CRLF */
    const char *raw;    /* the whole response instead, and then a close */

    bool stays_open;     /* after `raw` */
    bool echoes;         /* after `raw`, it sends back each byte until its input ends */
    const char *parting; /* sent after the response, once the page is released */
    bool drops_reused;   /* on a connection that was used before, it sends `raw` or nothing, and
                            closes */

    /* The body is generated, unless `data` has it. Its ETag is "vN", and conditions and ranges are
     * answered as a file server would. */
    uint64_t size;
    unsigned version; /* 0 is 1 */
    const char *data;
    const char *fields_of_304; /* instead of `fields` */
    bool has_no_validator;
    unsigned backends;      /* if not 0, so many take turns, each with an ETag of its own */
    uint64_t longest_range; /* if not 0, it sends no more of a range */
    bool ignores_ranges;
    bool is_chunked;
    bool is_unframed;
    bool has_small_buffer; /* so `sent_bytes` counts little that only waits in the kernel */

    /* Where it waits until the page is released. */
    bool holds_upload;
    bool holds_head;
    uint64_t holds_at; /* an offset in the body, if not 0 */

    uint64_t cuts_at;    /* likewise: it closes the connection there */
    bool ignores_upload; /* it answers at once, and reads the body afterwards */
};

struct page {
    struct script script;
    char *path;
    struct page *older;
    pthread_mutex_t *lock; /* its origin's */

    atomic_bool is_released;
    atomic_uint requests;
    atomic_uint not_modified;
    atomic_uint broken; /* requests or responses that the other side cut off */
    _Atomic uint64_t sent_bytes;
    _Atomic uint64_t uploaded_bytes; /* of bodies that came whole and right */
    char request[WIRE_HEAD_BYTES];   /* the last head; under `lock` */
};

struct mock_origin {
    uint16_t port;
    atomic_uint connections;
    atomic_uint closed_connections;
    atomic_uint resumed_sessions; /* of TLS */
    atomic_uint requests;

    int fd;
    bool is_down;
    SSL_CTX *tls;
    pthread_t acceptor;
    pthread_mutex_t lock; /* guards `pages`, and each page's `request` */
    struct page *pages;
    struct origin_client *origin_clients; /* the acceptor's, until it has ended */
};

/* It speaks TLS if given a file with a certificate and its key. */
struct mock_origin *mock_origin_new(const char *certificate_path);

/* Takes over a stream socket of any family that is bound already. Its `port` is 0. */
struct mock_origin *mock_origin_on_socket(int fd, const char *certificate_path);

/* NULL is allowed. */
void mock_origin_free(struct mock_origin *origin);

/* Requests that come from now on get this; a query is ignored. Other paths get a 404. The page
 * lasts as long as the origin. */
struct page *mock_origin_add(struct mock_origin *origin, const char *path, struct script script);

/* Releases all pages. */
void mock_origin_release(struct mock_origin *origin);

/* Closes its connections, and refuses new ones for good. */
void mock_origin_go_down(struct mock_origin *origin);
