/* An exchange: all that a client sends on one connection, and all that comes back until the server
 * closes it. Each call ends the program if it cannot do its job. */
#pragma once

#include "edge/memcached/memcached.h"

/* Sends `input`, at most `step` bytes at a time, ends it, and reads to the end. It closes `fd`. The
 * result has a NUL after it. `worker` is run meanwhile, unless it is NULL. */
struct buffer converse(int fd, struct worker *worker, const void *input, size_t size, size_t step);

/* The memcached protocol in the test's own thread, which runs only while a client waits. */
struct server_fixture {
    weir *cache;
    struct settings *settings;
    struct accept_stats accept_stats;
    struct memcached *service;
    struct worker worker;
    struct buffer answer;
};

/* Takes over the cache. */
struct server_fixture *server_fixture_new(weir *cache, enum poller poller);
void server_fixture_free(struct server_fixture *fixture);

/* A connection to the worker: for any protocol to accept, or accepted by memcached's. */
struct connection *server_fixture_link(struct server_fixture *fixture, int *client_fd);
int server_fixture_connect(struct server_fixture *fixture);

/* One exchange. The answer lasts until the next. */
const char *server_fixture_send(struct server_fixture *fixture, const void *input, size_t size,
                                size_t step);
const char *server_fixture_ask(struct server_fixture *fixture, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
