/* The certificate authorities that origins are verified with: each site's origin_ca, or else the
 * system's. */
#pragma once

#include "edge/config/settings.h"

/* Sets `origin_tls` in each site that has an https origin. The settings own the contexts. The
 * message of an error names the file. */
int trust_load(struct settings *settings);
