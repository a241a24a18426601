/* Gathers the server's settings and the cache's options from a configuration file and from flags.
 *
 *   # a comment
 *   listen = 127.0.0.1:8080
 *   [example.com *.example.com]
 *   origin = http://127.0.0.1:9000
 *   [example.com/login]
 *   cache = no
 */
#pragma once

#include "cli/arguments.h"
#include "edge/config/settings.h"

/* Builds a finished configuration, and sets the cache's options in `cache`. A flag wins over the
 * same name at the top of the file. Warnings go to standard error. */
int serve_config_load(const struct arguments *arguments, struct cache_setup *cache,
                      struct settings **settings);
