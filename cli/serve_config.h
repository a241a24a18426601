/* Gathers the server's settings and the cache's options from a configuration file and from flags.
 *
 *   # a comment
 *   listen = 127.0.0.1:8080
 *   [example.com *.example.com]
 *   origin = http://127.0.0.1:9000
 */
#pragma once

#include "cli/arguments.h"
#include "edge/config/settings.h"

/* A flag wins over the same name at the top of the file. The options go to `arguments->cache`. */
int serve_config_load(const struct arguments *arguments, struct settings *settings);
