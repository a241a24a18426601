/* The server's TLS certificates. A client gets the one for the host name that it sends by SNI. */
#pragma once

#include <openssl/types.h>

#include "edge/config/settings.h"

/* Loads every site's certificate and key, and returns the context that connections start with.
 * The caller frees it with SSL_CTX_free; connections keep it alive for as long as they need it.
 * -EINVAL: the message names the file and the cause. */
int certificates_load(const struct settings *settings, SSL_CTX **context);

/* Gives a context the certificate chain and the key in these files. With a NULL `key`, the first
 * file has both. -EINVAL: the message names the file and the cause. */
int certificate_use(SSL_CTX *context, const char *certificate, const char *key);
