/* The edge server: an HTTP cache and the memcached protocol over one cache. */
#pragma once

#include "edge/config/settings.h"
#include "engine/weir.h"

struct server_setup {
    const struct settings *settings;
    const weir_options *cache_options;
    const char *devices; /* that option, or NULL */
    bool has_write_budget;

    /* Takes one line for the operator, from any thread. */
    void (*note)(const char *format, ...) __attribute__((format(printf, 1, 2)));

    /* Takes the cause, if an event loop uses epoll although that was not asked for. */
    void (*note_fallback)(const char *cause);
};

/* Checks the files that the settings name, and opens no device or port. */
int server_check(const struct settings *settings);

/* Serves until SIGTERM or SIGINT, lets responses finish, and closes the cache. */
int server_run(const struct server_setup *setup);
