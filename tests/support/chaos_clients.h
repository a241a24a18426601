/* The origin and the clients of a chaos run. Readers send whole and ranged requests to random
 * nodes. Writers change the origin's files, and send purges of every kind and POSTs.
 *
 * Each version of each file has a number of its own, from which its bytes follow. Every byte of a
 * response must be of the version that its head and ETag name. A purge covers the versions that the
 * origin had replaced before it was sent. After its 200, no request may get one of those. A purge
 * that got a 202 binds likewise once a later purge has passed through the log and got a 200. So
 * does the answer to a POST, unless a node may have been without etcd meanwhile. */
#pragma once

#include "tests/support/testbed.h"

/* X(count, name) */
#define CHAOS_COUNTS(X)                                                                            \
    X(CHAOS_CHECKED, "checked")         /* whole responses */                                      \
    X(CHAOS_HITS, "hits")               /* among those */                                          \
    X(CHAOS_RANGES, "ranges")           /* among those */                                          \
    X(CHAOS_MIXED, "mixed")             /* wrong bytes, size, range or ETag */                     \
    X(CHAOS_PURGED, "purged")           /* a version that a purge had covered */                   \
    X(CHAOS_HUNG, "hung")               /* silence for a minute */                                 \
    X(CHAOS_FAILED, "failed")           /* no answer or an error, from a node that kept running */ \
    X(CHAOS_CUT, "cut")                 /* a body that ended early, from such a node */            \
    X(CHAOS_INTERRUPTED, "interrupted") /* either, from a node that was ended meanwhile */         \
    X(CHAOS_URL_PURGES, "url_purges_200")                                                          \
    X(CHAOS_TAG_PURGES, "tag_purges_200")                                                          \
    X(CHAOS_PREFIX_PURGES, "prefix_purges_200")                                                    \
    X(CHAOS_FULL_PURGES, "full_purges_200")                                                        \
    X(CHAOS_PURGES_202, "purges_202")                                                              \
    X(CHAOS_PURGES_503, "purges_503")                                                              \
    X(CHAOS_PURGES_UNANSWERED, "purges_unanswered")                                                \
    X(CHAOS_RETIRED, "retired_hits") /* versions that were purged after they had been hits */      \
    X(CHAOS_POSTS, "posts")

#define CHAOS_COUNT_ENUMERATOR(count, name) count,

enum chaos_count { CHAOS_COUNTS(CHAOS_COUNT_ENUMERATOR) CHAOS_COUNT_KINDS };

struct chaos_clients;

/* Starts the origin. With `mixes_versions`, some of its bodies end in another version's bytes. */
struct chaos_clients *chaos_clients_new(uint64_t seed, bool mixes_versions);
void chaos_clients_free(struct chaos_clients *clients);

uint16_t chaos_clients_origin_port(const struct chaos_clients *clients);

/* The nodes must allow purges from 127.0.0.1. */
void chaos_clients_start(struct chaos_clients *clients, const struct testbed *testbed);
void chaos_clients_stop(struct chaos_clients *clients);

/* As a balancer would, the clients avoid a node that is known to be down. A request that fails is
 * excused if its node was marked as down meanwhile. */
void chaos_clients_mark(struct chaos_clients *clients, unsigned node, bool is_down);

/* Tells whether a node may be without etcd. Saying the same twice is allowed. */
void chaos_clients_doubt_etcd(struct chaos_clients *clients, bool is_in_doubt);

uint64_t chaos_clients_count(const struct chaos_clients *clients, enum chaos_count count);

/* Writes a line to standard error, after the seconds since the clients started. */
void chaos_clients_note(const struct chaos_clients *clients, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
