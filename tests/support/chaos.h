/* A seeded run of clients against a cluster, while the origin's files change, purges of every kind
 * go out, and nodes and etcd fail. chaos_clients.h tells what each response is checked for.
 *
 * The run has rounds. In each, one node is killed, paused or cut off, and a second fault strikes
 * another node or etcd meanwhile. Then both end, and all nodes must become active again. Every
 * other round lasts longer than a lease. Four rounds have each fault once. */
#pragma once

#include "tests/support/chaos_clients.h"

/* X(fault, name) */
#define CHAOS_FAULTS(X)                                                                            \
    X(FAULT_KILL, "kills")                                                                         \
    X(FAULT_PAUSE, "pauses")                                                                       \
    X(FAULT_CUT_FROM_ETCD, "cuts_from_etcd")                                                       \
    X(FAULT_CUT_FROM_ALL, "cuts_from_all")                                                         \
    X(FAULT_CUT_FROM_PEERS, "cuts_from_peers")                                                     \
    X(FAULT_STOP, "stops")                                                                         \
    X(FAULT_ETCD_LOSS, "etcd_losses")                                                              \
    X(FAULT_ETCD_WIPE, "etcd_wipes")

#define CHAOS_FAULT_ENUMERATOR(fault, name) fault,

enum chaos_fault { CHAOS_FAULTS(CHAOS_FAULT_ENUMERATOR) CHAOS_FAULT_KINDS };

struct chaos_setup {
    uint64_t seed;
    unsigned nodes;
    const char *flags; /* further ones for the nodes */

    /* The run goes on until it has had both. With no rounds there are no faults. */
    unsigned rounds;
    uint64_t requests;

    /* These two show that the checks can fail. */
    bool is_unclustered;
    bool origin_mixes_versions;
};

struct chaos_result {
    uint64_t counts[CHAOS_COUNT_KINDS];
    uint64_t faults[CHAOS_FAULT_KINDS];
    uint64_t decodes;
};

/* A cluster's faults and wrong responses are described on standard error as they happen. */
struct chaos_result chaos_run(struct chaos_setup setup);

/* Prints lines of "name value". */
void chaos_print(const struct chaos_result *result);

/* Returns NULL if the run has found nothing wrong, although it had the chance to. Otherwise it
 * returns the reason. */
const char *chaos_verdict(const struct chaos_result *result);
