/* The state that all memcached connections share. */
#pragma once

#include "edge/memcached/counters.h"
#include "edge/memcached/keyspace.h"
#include "edge/workers/listeners.h"
#include "edge/workers/worker.h"

enum { WORKER_BUCKETS = 256 };

/* One worker's state. Other threads only read its counters. */
struct memcached_worker {
    struct memcached *service;
    struct worker *worker;
    struct memcached_worker *next;
    struct memcached_counters counters;
    LIST_HEAD(, session) sessions;                /* that have a connection */
    LIST_HEAD(, request) updates[WORKER_BUCKETS]; /* in flight, by the hash of their keys */
    SLIST_HEAD(, request) spares;
    unsigned spare_count;
    unsigned queued_writes;
    SLIST_HEAD(, call_order) awaiting_writes; /* paused until `queued_writes` has fallen */
};

struct memcached {
    struct keyspace keyspace;
    weir *cache;
    const struct accept_stats *accept_stats;
    size_t max_data_bytes;
    uint64_t threads;
    uint64_t started_ns;

    pthread_mutex_t lock; /* guards the rest */
    struct memcached_worker *memcached_workers;
    uint64_t counts_at_reset[MC_COUNT_KINDS];
};
