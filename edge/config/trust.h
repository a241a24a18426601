/* The certificate authorities that origins are verified with: each site's origin_ca, or else the
 * system's. Every call but the last is safe from any thread. */
#pragma once

#include <openssl/types.h>

#include "edge/config/settings.h"

struct trust;

/* `settings` must outlive it. The message of an error names the file. */
int trust_new(const struct settings *settings, struct trust **trust);

/* Reads the files again. After an error, all the old authorities stay in use. */
int trust_reload(struct trust *trust);

/* The client context for a site's origin, which the caller frees with SSL_CTX_free, or NULL if the
 * origin does not use TLS. A reload changes the pointer that is returned. */
SSL_CTX *trust_context(struct trust *trust, const struct site *site);

/* NULL is allowed. */
void trust_free(struct trust *trust);
