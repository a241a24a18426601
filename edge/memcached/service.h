/* What the connections of the memcached protocol share. */
#pragma once

#include "edge/memcached/counters.h"
#include "edge/memcached/keyspace.h"
#include "edge/workers/worker.h"

enum { DESK_BUCKETS = 256 };

/* One worker's part. Other threads only read the tally. */
struct desk {
    struct memcached *service;
    struct worker *worker;
    struct desk *next;
    struct tally tally;
    LIST_HEAD(, request) updates[DESK_BUCKETS]; /* under way, by the hash of their keys */
    SLIST_HEAD(, request) spares;
    unsigned spare_count;
};

struct memcached {
    struct keyspace keyspace;
    weir *cache;
    size_t max_data_bytes;
    uint64_t threads;
    uint64_t started_ns;

    pthread_mutex_t lock; /* guards the rest */
    struct desk *desks;
    uint64_t tally_at_reset[TALLY_KINDS];
};
