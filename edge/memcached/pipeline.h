/* One connection's commands from their parsing to their answers.
 *
 * They take effect, and are answered, in the order sent, yet many are under way at once: the keys
 * of a multi-get and pipelined gets are read from flash together, and pipelined sets share a write
 * to the journal. Only an update holds up what follows it. */
#pragma once

#include "edge/memcached/request.h"

struct pipeline {
    struct memcached_worker *memcached_worker;
    struct connection *connection;                 /* NULL once it has closed */
    void (*progressed)(struct pipeline *pipeline); /* may end the pipeline */

    STAILQ_HEAD(, request) begun; /* and not yet answered */
    struct request *waiting;      /* for its turn to begin */
    unsigned begun_count;
    unsigned unfinished[NEED_KINDS];
    bool is_within_get;  /* the last to begin was a key of a classic get, and not its last */
    size_t recent_bytes; /* a slowly fading maximum of the values read */
};

void pipeline_init(struct pipeline *pipeline, struct memcached_worker *memcached_worker,
                   struct connection *connection, void (*progressed)(struct pipeline *pipeline));

/* The link has closed. Writes that have begun go on, and values that were read are let go. */
void pipeline_abandon(struct pipeline *pipeline);

/* Once it is not busy. */
void pipeline_destroy(struct pipeline *pipeline);

/* Whether another command may be added now. */
bool pipeline_has_room(const struct pipeline *pipeline);

/* Whether the cache or the clerk still has one of its requests. */
bool pipeline_is_busy(const struct pipeline *pipeline);

static inline bool pipeline_is_empty(const struct pipeline *pipeline)
{
    return !pipeline->begun_count && !pipeline->waiting;
}

/* A new request, to be filled in and then added or freed; NULL when out of memory. */
struct request *pipeline_draft(struct pipeline *pipeline);
void pipeline_add(struct pipeline *pipeline, struct request *request);

/* Answers and begins what it can. For when the link has room again. */
void pipeline_advance(struct pipeline *pipeline);
