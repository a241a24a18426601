/* The server: a caching HTTP proxy and the memcached protocol, which share one cache. This module
 * opens the parts in order, accepts connections, and handles signals. */
#pragma once

#include "edge/config/settings.h"
#include "engine/weir.h"

struct server_setup {
    struct settings *settings; /* those of the start; they must outlast the server */
    const weir_options *cache_options;
    const char *devices; /* that option, or NULL */
    bool admits_all;     /* admission=all was given, so a cluster stores each first miss too */

    /* Takes one line for the operator, from any thread. */
    void (*note)(const char *format, ...) __attribute__((format(printf, 1, 2)));

    /* Takes the cause, if an event loop uses epoll although that was not asked for. */
    void (*note_fallback)(const char *cause);

    /* Builds the configuration again, with the startup settings of `settings`, for SIGHUP. */
    int (*reload)(const struct server_setup *setup, struct settings **settings);
    const void *context;
};

/* Checks the files that the settings name, and opens no device or port. */
int server_check(struct settings *settings);

/* Serves until SIGTERM or SIGINT, lets responses finish, and closes the cache. */
int server_run(const struct server_setup *setup);
