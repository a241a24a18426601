/* The files that the settings name: the access log, origins' authorities and certificates. */
#pragma once

#include "edge/config/certificates.h"

/* Checks that each can be used, and creates none. With a TLS listener it sets `tls_context`, as
 * certificates_load does. The message of an error names the file. */
int files_load(const struct settings *settings, SSL_CTX **tls_context);
