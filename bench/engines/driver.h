/* What `weir bench` needs of an engine. Each engine is one driver; drivers.c lists them.
 * A call that returns int gives 0, or a negative errno with a message. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "bench/job/job.h"
#include "tools/lib/cache/setup.h"

enum { ENGINE_MAX_STATISTICS = 256 };

enum outcome {
    OUTCOME_DONE,   /* a hit, a set or a delete */
    OUTCOME_MISS,   /* of a get */
    OUTCOME_REFUSED /* of a set whose value is too large */
};

struct request {
    enum direction direction;
    const char *key; /* stays until the request completes */
    size_t key_size;
    const void *value; /* of a set; stays only until the call returns */
    size_t value_size; /* a hit changes it to the size found */
    uint32_t ttl_seconds;

    /* If not NULL, it is called with the value of a hit. */
    void (*inspect)(struct request *request, const void *value);
    enum outcome outcome;
};

/* Outlives the engine. */
struct engine_config {
    struct cache_setup *cache;   /* every engine gets this much memory and disk */
    const char *rocksdb_options; /* may be NULL */
    bool uses_ttl;

    /* The clock and the device observer, as weir.h describes them. Each may be NULL. */
    uint64_t (*now_seconds)(void *context);
    void *clock_context;
    void (*observe_write)(void *context, size_t device, uint64_t offset, uint64_t size,
                          unsigned stream);
    void (*observe_discard)(void *context, size_t device, uint64_t offset, uint64_t size);
    void *observer_context;

    bool (*is_interrupted)(void);
};

struct engine_facts {
    char version[64]; /* with the product's name; empty for the null engine */
    char settings[4096];
    uint64_t capacity_bytes; /* what it takes to fill it once */
    uint64_t max_value_bytes;
};

struct statistic {
    const char *name;
    uint64_t value;
    bool is_counter;
};

struct engine_progress {
    uint64_t flash_bytes_written;
    uint64_t filtered_bytes;  /* of the bytes set, those that admission dropped */
    uint64_t unwritten_bytes; /* and those that only DRAM holds now */
    bool has_filled;
};

struct driver {
    const char *name;
    const char *caveat;  /* how it differs from a bounded cache; may be NULL */
    bool reports_writes; /* whether it calls observe_write */
    bool keeps_nothing;

    /* Refuses a configuration before any engine has run. May be NULL. */
    int (*check)(const struct engine_config *config);

    int (*open)(const struct engine_config *config, struct engine_facts *facts, void **engine);
    int (*close)(void *engine);

    /* Waits for the background work that past requests have caused. With `flush`, it first writes
     * to flash what only DRAM holds. May be NULL. */
    int (*drain)(void *engine, bool flush);

    /* A job's fsync: makes what was set durable, from any thread. May be NULL. */
    int (*flush)(void *engine);

    /* May be NULL. The kernel's count of bytes written is then used, all that is set counts as
     * kept, and the engine counts as filled once the bytes set reach its capacity. */
    struct engine_progress (*progress)(void *engine);

    /* Stores up to ENGINE_MAX_STATISTICS, the same ones each time, and returns how many. May be
     * NULL. */
    size_t (*statistics)(void *engine, struct statistic *statistics);

    /* A session belongs to one thread. It may be disconnected with requests in flight. */
    int (*connect)(void *engine, unsigned depth, void **session);
    void (*disconnect)(void *session);

    /* Used at iodepth 1: runs a request to its end. */
    int (*run)(void *session, struct request *request);

    /* Used at greater depths. `done` has an element for each request in flight. collect waits up to
     * timeout_ms for the first completion, and returns how many it stored. */
    int (*submit)(void *session, struct request *request);
    int (*collect)(void *session, struct request **done, int timeout_ms);
};

/* The size of the cache's devices together; 0 for DRAM only. */
static inline uint64_t disk_bytes(const struct cache_setup *cache)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < cache_setup_device_count(cache); i++)
        bytes += cache_setup_device_bytes(cache, i);
    return bytes;
}

/* For drivers: completes a get with the value found. */
static inline void request_hit(struct request *request, const void *value, size_t size)
{
    request->outcome = OUTCOME_DONE;
    request->value_size = size;
    if (request->inspect)
        request->inspect(request, value);
}
