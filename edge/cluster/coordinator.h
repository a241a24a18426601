/* A node's link to etcd, on a thread of its own. It keeps the node's lease, follows the members and
 * the map, and applies the purge log in order. On the oldest member it also publishes the map.
 *
 * Every call is safe from any thread, and none waits for etcd but coordinator_stop. */
#pragma once

#include <sys/queue.h>

#include "edge/config/settings.h"
#include "engine/weir.h"
#include "placement/balancer.h"

enum {
    LEASE_MS = 4000,
    CONFIRM_MS = 2000, /* how long a purge waits for the members */
    MAX_PURGE_BYTES = 64 * 1024,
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

/* These run on the coordinator's thread, may block, and return 0 or a negative errno. */
struct coordinator_callbacks {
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

struct coordinator;

/* It succeeds while etcd cannot be reached, and goes on trying. */
int coordinator_start(const struct coordinator_setup *setup, struct coordinator **coordinator);

/* Begins to leave: the lease counts as over at once, and is then revoked. Purges that wait are
 * answered. Once this returns true, no callback runs and the cache is not used. Repeat it until
 * then, which takes at most about a second. */
bool coordinator_leave(struct coordinator *coordinator);

/* Leaves, waits for that, and frees the coordinator. NULL is allowed. */
void coordinator_stop(struct coordinator *coordinator);

/* ---- The lease ---- */

/* The clock of leases, which goes on while the machine is suspended. */
uint64_t lease_clock_ns(void);

/* Until this time, no purge can be confirmed by all members without this node's having applied it.
 * It is 0 until the node has first registered and caught up with the purge log and the map. After
 * a lapse it moves only once the node has done both again. This takes no lock. */
uint64_t coordinator_lease_end_ns(const struct coordinator *coordinator);

/* Whether the last request to etcd succeeded. This takes no lock. */
bool coordinator_reaches_etcd(const struct coordinator *coordinator);

/* The revision of the last purge that the node has applied, or 0. Members that have caught up have
 * the same. This takes no lock. */
uint64_t coordinator_last_purge(const struct coordinator *coordinator);

/* ---- Purges ---- */

enum purge_outcome {
    PURGE_CONFIRMED, /* every member has applied it and synced */
    PURGE_LOGGED,    /* it is in the log, so every node will apply it */
    PURGE_REFUSED,   /* etcd has not taken it, as far as is known */
};

struct logged_purge {
    /* The caller sets these, and they must last until `done`. */
    const void *bytes;
    size_t size;

    /* For an invalidation, which nobody will repeat. It is done as soon as it is logged. If it is
     * refused, a copy is kept and logged when etcd returns; when too many are kept, a purge of
     * everything is logged in their place. */
    bool is_invalidation;

    /* Runs on the coordinator's thread, or in coordinator_log_purge. It must not block. */
    void (*done)(struct logged_purge *purge);

    enum purge_outcome outcome;
    char text[1024]; /* the ids of those that have not confirmed, or why it was refused */

    /* The coordinator's own. */
    STAILQ_ENTRY(logged_purge) entry;
    uint64_t revision;
    uint64_t deadline_ns;
};

/* `done` follows within about CONFIRM_MS of etcd's answer, or LEASE_MS without one. */
void coordinator_log_purge(struct coordinator *coordinator, struct logged_purge *purge);

/* ---- Reports ---- */

struct member_report {
    char id[NODE_ID_BYTES];
    uint64_t bytes_written; /* as it last reported, about once a second */
    uint64_t purge_lag;     /* logged purges that it has yet to confirm */
};

struct coordinator_report {
    char publisher[NODE_ID_BYTES]; /* the oldest member */
    uint64_t purges_applied;       /* by this process */
    uint64_t etcd_failures;
    char etcd_error[256]; /* of the last failure, while etcd is not reached */
    size_t member_count;
    struct member_report members[MAX_MEMBERS];
};

void coordinator_report(struct coordinator *coordinator, struct coordinator_report *report);
