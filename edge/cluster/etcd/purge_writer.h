/* Writes the node's purges to the log and answers them. One transaction runs at a time, and the
 * purges that arrive meanwhile share the next. One that fails is sent again, so a purge may be
 * logged twice. */
#pragma once

#include "edge/cluster/etcd/membership.h"

/* It holds purges in the order of their arrival. */
struct purge_queue {
    STAILQ_HEAD(purge_list, logged_purge) list;
    size_t count;
    size_t bytes;
    size_t sent_count; /* so many of the first are in the running transaction */
};

struct purge_writer {
    const struct membership *membership;
    const struct mirror *mirror;
    struct transaction write;

    struct purge_queue waiting;
    struct purge_queue kept; /* copies of refused invalidations */

    /* These wait for the members. */
    struct purge_queue logged;
    struct purge_queue logged_invalidations;

    /* A purge of everything is owed while the first is greater than the last. */
    uint64_t dropped_count;
    uint64_t dropped_sent;
    uint64_t dropped_logged;
};

void purge_writer_init(struct purge_writer *writer, const struct membership *membership);

void purge_writer_add(struct purge_writer *writer, struct logged_purge *purge);
void purge_writer_step(struct purge_writer *writer);

bool purge_writer_has_unlogged(const struct purge_writer *writer);

/* Answers all that still wait, and frees the rest. */
void purge_writer_close(struct purge_writer *writer);
