/* Runs one connection's commands, and sends their replies.
 *
 * Commands take effect, and are answered, in the order sent, but many are in flight at once: the
 * keys of a multi-get and pipelined gets are read from flash together, and pipelined sets share a
 * journal write. Only a read-modify-write command (an update) delays the commands behind it. */
#pragma once

#include "edge/memcached/request.h"

struct pipeline {
    struct memcached_worker *memcached_worker;
    struct connection *connection;                 /* NULL once it has closed */
    void (*progressed)(struct pipeline *pipeline); /* may destroy the pipeline */

    STAILQ_HEAD(, request) begun; /* begun, and not yet answered */
    struct request *waiting;      /* the next request, if it may not begin yet */
    struct call_order order;
    unsigned begun_count;
    unsigned unfinished[NEED_KINDS];
    bool is_within_get;  /* a multi-get has begun, and more of its keys will follow */
    size_t recent_bytes; /* a slowly decaying maximum of the sizes of the values read */
};

void pipeline_init(struct pipeline *pipeline, struct memcached_worker *memcached_worker,
                   struct connection *connection, void (*progressed)(struct pipeline *pipeline));

/* Call it when the connection has closed. Writes that have begun finish, and values that were read
 * are freed. */
void pipeline_abandon(struct pipeline *pipeline);

/* The pipeline must not be busy. */
void pipeline_destroy(struct pipeline *pipeline);

/* Whether another command may be added now. */
bool pipeline_has_room(const struct pipeline *pipeline);

/* Whether the cache or the blocking worker is still working on one of its requests. */
bool pipeline_is_busy(const struct pipeline *pipeline);

static inline bool pipeline_is_empty(const struct pipeline *pipeline)
{
    return !pipeline->begun_count && !pipeline->waiting;
}

/* A new request, to be filled in and then added or freed; NULL when out of memory. */
struct request *pipeline_draft(struct pipeline *pipeline);
void pipeline_add(struct pipeline *pipeline, struct request *request);

/* Sends the replies and begins the requests that it can. Call it when output has drained. */
void pipeline_advance(struct pipeline *pipeline);
