/* The server's side of one TLS connection, as a filter: OpenSSL never touches the socket. */
#pragma once

#include <openssl/types.h>

#include "edge/net/buffer.h"
#include "edge/net/output.h"

struct tls;

/* Encrypted output goes to `wire`. Returns NULL when out of memory. */
struct tls *tls_new(SSL_CTX *context, struct output *wire);

/* NULL is allowed. */
void tls_free(struct tls *tls);

/* Takes bytes from the peer, and appends what they decrypt to. Returns 0, 1 when the peer has said
 * that it sends no more, or -EPROTO. */
int tls_decrypt(struct tls *tls, const uint8_t *data, size_t size, struct buffer *plain);

/* Encrypts from the front of `plain` until `wire` holds about `wire_limit` bytes; nothing before
 * the handshake is done. Returns 0 or -EPROTO. */
int tls_encrypt(struct tls *tls, struct output *plain, size_t wire_limit);

/* Sends close_notify, which tells the peer that nothing follows. */
void tls_shutdown(struct tls *tls);
