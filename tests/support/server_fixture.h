/* An exchange: all that a client sends on one connection, and all that comes back until the server
 * closes it. Each call ends the program if it cannot do its job. */
#pragma once

#include "edge/memcached/memcached.h"

/* Sends `input`, at most `step` bytes at a time, ends it, and reads to the end. It closes `fd`. The
 * result has a NUL after it. `worker` is run meanwhile, unless it is NULL. */
struct buffer exchange(int fd, struct worker *worker, const void *input, size_t size, size_t step);

/* The memcached protocol in the test's own thread, which runs only while a client waits. */
struct stand {
    weir *cache;
    struct settings *settings;
    struct memcached *service;
    struct worker worker;
    struct buffer answer;
};

/* Takes over the cache. */
struct stand *stand_new(weir *cache, enum poller poller);
void stand_free(struct stand *stand);

/* A connection to the worker: for any protocol to accept, or accepted by memcached's. */
struct link *stand_link(struct stand *stand, int *client_fd);
int stand_connect(struct stand *stand);

/* One exchange. The answer lasts until the next. */
const char *stand_send(struct stand *stand, const void *input, size_t size, size_t step);
const char *stand_ask(struct stand *stand, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
