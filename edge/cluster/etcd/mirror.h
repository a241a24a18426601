/* The node's copy of the cluster's keys, as they were at one revision. Of the purge log it holds
 * only the entries that have come since the follower last took them. */
#pragma once

#include "edge/cluster/etcd/log_entry.h"

enum key_state { KEY_ABSENT, KEY_READ, KEY_MALFORMED, KEY_TOO_NEW };

/* A leased key in members/, with its keys in applied/ and load/. */
struct registration {
    char id[NODE_ID_BYTES];
    uint64_t lease;
    uint64_t create_revision;
    uint64_t revision;       /* at which its present process registered */
    uint64_t capacity_bytes; /* 0 if the value cannot be read */

    struct confirmation confirmed;
    uint64_t purges_confirmed; /* on the scale of the mirror's `purges_seen` */
    bool has_load;
    struct node_load load;
};

enum { MIRRORED_KINDS = 9, COUNTED_ENTRIES = 1024 };

struct mirror {
    bool is_current; /* it has been loaded, and the watch is running */
    uint64_t loads;  /* counts them; revisions may start again with each */
    uint64_t revision;
    uint64_t etcd_cluster_id;

    struct registration *members;
    size_t member_count;
    uint64_t member_changes;    /* grows with each */
    struct write_load admitted; /* what the members' loads have grown by; the publisher takes it */

    /* The last registration under this node's id, by any process. */
    uint64_t registered_revision;
    uint64_t registered_process;

    enum key_state map_state;
    uint64_t map_revision;
    struct cluster_map map; /* the last that could be read */
    uint64_t settled_version;

    enum key_state log_state;
    uint64_t log_revision;
    struct log_header log;
    uint64_t trimmed_revision; /* that of the key */
    uint64_t trimmed_through;
    uint64_t last_purge;

    /* All entries after `recent_after`. If they grow too many, they are dropped. */
    struct log_entries recent;
    uint64_t recent_after;
    size_t recent_bytes;

    /* Counts of what the watch has brought. The array has `purges_seen` before each late entry. */
    uint64_t entries_seen;
    uint64_t entry_bytes_seen;
    uint64_t purges_seen;
    struct {
        uint64_t revision;
        uint64_t purges_before;
    } counted[COUNTED_ENTRIES];

    const struct coordinator_setup *setup;
    struct log_entry *incoming; /* it is in the log once `last_purge` follows in its revision */
    uint64_t quiet_until_ns[MIRRORED_KINDS];
};

void mirror_init(struct mirror *mirror, const struct coordinator_setup *setup);
void mirror_free(struct mirror *mirror);

/* Forgets the keys, before they are loaded anew. */
void mirror_clear(struct mirror *mirror);

/* A member's key must come before its others. Returns false when out of memory. */
bool mirror_put(struct mirror *mirror, const struct key_value *pair);
void mirror_delete(struct mirror *mirror, const char *key);

/* Ends a load or a batch of changes, after which it has all keys as of `revision`. */
void mirror_commit(struct mirror *mirror, uint64_t revision);

/* Moves the recent entries to the end of `entries`. */
void mirror_take_recent(struct mirror *mirror, struct log_entries *entries);

/* These return NULL if there is none. The oldest is among those whose value can be read. */
const struct registration *mirror_member(const struct mirror *mirror, const char *id);
const struct registration *mirror_oldest(const struct mirror *mirror);

/* Whether MAX_MEMBERS older ones are registered, as can happen when nodes register at once. */
bool mirror_is_surplus(const struct mirror *mirror, const struct registration *member);

/* How many logged purges a member has yet to confirm. It counts only those that the watch brought,
 * in the last COUNTED_ENTRIES entries, but it is 0 only if there is none. */
uint64_t mirror_purge_lag(const struct mirror *mirror, const struct registration *member);
