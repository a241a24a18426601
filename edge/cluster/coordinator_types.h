/* What the coordinator shares with its user and with its parts in etcd/. */
#pragma once

#include <sys/queue.h>

#include "base/clock.h"
#include "edge/config/settings.h"
#include "engine/weir.h"
#include "placement/balancer.h"

enum {
    LEASE_MS = 4000,
    CONFIRM_MS = 2000,                         /* how long a purge waits for the members */
    INVALIDATION_CONFIRM_MS = LEASE_MS + 1000, /* long enough for a silent member's lease to end */
    MAX_PURGE_BYTES = 64 * 1024,
    MAX_WAITING_PURGES = 10000,
    MAX_KEPT_INVALIDATIONS = 4096,
    MAX_KEPT_BYTES = 4 * 1024 * 1024,
};

/* What all members agree on. A node's id is the address of its peer listener. */
struct cluster_map {
    uint64_t epoch; /* random and not 0; it changes only when etcd has lost the map */
    struct placement placement;
};

/* What a node reports about itself. The counters start at 0 with each process. */
struct node_load {
    uint64_t bytes_written;
    struct write_load admitted; /* as a lead */
};

/* These run one at a time on one thread, may block, and return 0 or a negative errno. After a
 * failure the node gives up its lease, and joins again once they succeed. */
struct coordinator_callbacks {
    /* It may be given a purge twice. On -EINVAL, for bytes that it cannot read, the node purges
     * everything instead. */
    int (*purge)(void *context, const void *purge, size_t size);
    int (*purge_everything)(void *context); /* the node cannot know what it has missed */
    int (*sync)(void *context);             /* makes the purges so far survive a power cut */

    /* Gives the node the latest map, of which it need not be a member yet. The node's confirmation
     * follows once this has succeeded. Every member has confirmed `settled_version`, or a later
     * one, of this epoch. It is called again when either changes. */
    int (*use_map)(void *context, const struct cluster_map *map, uint64_t settled_version);

    void (*read_load)(void *context, struct node_load *load);
};

struct coordinator_setup {
    const struct settings *settings; /* the startup settings, which must outlast the coordinator */
    const char *id;
    uint64_t capacity_bytes;
    weir *cache; /* its marks record how far the purge log has been applied */
    const struct coordinator_callbacks *callbacks;
    void *context;
    void (*note)(const char *format, ...) __attribute__((format(printf, 1, 2)));
};

enum purge_outcome {
    PURGE_CONFIRMED, /* every member has applied it and synced */
    PURGE_LOGGED,    /* it is in the log, so every node will apply it */
    PURGE_REFUSED,   /* etcd has not taken it, as far as is known */
};

struct logged_purge {
    /* The caller sets these, and they must last until `done`. */
    const void *bytes;
    size_t size;

    /* For an invalidation, which nobody will repeat. It waits longer for the members. If it is
     * refused, a copy is kept and logged when etcd returns; when too many are kept, a purge of
     * everything is logged in their place. */
    bool is_invalidation;

    /* Runs on the thread that speaks to etcd. It must not block. */
    void (*done)(struct logged_purge *purge);

    enum purge_outcome outcome;
    char text[1024]; /* the ids of those that have not confirmed, or why it was refused */

    /* The coordinator's own. */
    STAILQ_ENTRY(logged_purge) entry;
    uint64_t revision;
    uint64_t deadline_ns;
};

/* The clock of leases, which goes on while the machine is suspended. */
static inline uint64_t lease_clock_ns(void)
{
    return boottime_ns();
}
