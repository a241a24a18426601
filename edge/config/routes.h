/* Maps a request's host and path to its site. All inheritance is worked out when the configuration
 * is loaded, so a request costs one lookup of its host and one scan of that host's path rules. */
#pragma once

#include "edge/config/settings.h"

/* Sets `sites`, `routes` and `route_hosts` from `sections`. `file` is for messages. */
int routes_build(struct settings *settings, const char *file);

/* The site for a host name without a port, and a request's target. It may have no origin. */
const struct site *settings_find_site(const struct settings *settings, struct string_view host,
                                      struct string_view target);
