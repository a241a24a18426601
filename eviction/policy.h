/* The interface of eviction policies. They make decisions and do no I/O.
 *
 * A log frees whole segments, so a policy decides two things: which segment to reclaim (the
 * victim), and which of its objects to reinsert into a newer segment. The caller, or "host", is the
 * engine or the simulator. It reports what happens to segments and objects, and frees space so:
 *
 *     for (unsigned round = 0; no segment is free; round++) {
 *         policy_choose(policy, round, &eviction);
 *         for each live object of eviction.victim, in any order
 *             if (policy_reinserts(policy, &eviction, &object))
 *                 append it to eviction.stream, and call policy_written
 *         policy_freed(policy, eviction.victim->slot);
 *     }
 *
 * If the policy reinserts, the host keeps one segment free, so that reinserted objects always fit.
 *
 * The host must serialize its calls, except for those marked "any thread". These run during a get,
 * beside any other call, and must not block or allocate. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

#define POLICY_NO_SEGMENT UINT32_MAX

enum { POLICY_MAX_HITS = 3, POLICY_TICKS_PER_CYCLE = 1024 };

enum policy_stream {
    POLICY_STREAM_LOG,        /* where admitted objects go */
    POLICY_STREAM_REINSERTED, /* holds only reinserted objects */
    POLICY_STREAM_BUCKET,     /* any TTL bucket; its objects are reinserted into the same one */
};

/* `hits` and `meta` are the only state kept for each object. A value that overwrites the object
 * inherits both. A race may lose an update of either, or give `meta` to another object. */
struct policy_object {
    uint64_t hash;
    uint32_t bytes;        /* its size in a segment; for a hit, a close upper bound */
    uint32_t slot;         /* its segment; POLICY_NO_SEGMENT while it is only in the DRAM tier */
    uint32_t seconds_left; /* until it expires; 0 if it never does, and for a hit */
    unsigned hits;         /* counted by the host since admission, up to POLICY_MAX_HITS */
    uint32_t meta;         /* the policy's own state, of meta_bytes; 0 for a new or recovered key */
};

struct policy_segment {
    TAILQ_ENTRY(policy_segment) link; /* in the list of sealed segments */
    uint32_t slot;
    enum policy_stream stream;
    bool is_sealed;
    uint32_t objects; /* written to it, live or dead; valid once sealed, like `bytes` */
    uint32_t bytes;
    uint64_t opened_at; /* on the clock of policy_now */
    uint64_t sealed_at;
};

TAILQ_HEAD(policy_segments, policy_segment);

/* What a policy may ask its host while it decides. */
struct policy_host {
    void *context;

    /* Counts a segment's live objects, without I/O. */
    uint32_t (*live_objects)(void *context, uint32_t slot);

    /* Reports whether admission expects the object's future hits to be worth another write. */
    bool (*should_reinsert)(void *context, const struct policy_object *object);
};

struct policy_config {
    uint32_t slots;         /* segments are numbered below this */
    uint32_t segment_bytes; /* the capacity of one segment */
    bool on_flash;          /* false if the log is in DRAM, where writes cause no wear */
    bool counts_bytes;      /* a miss costs its object's size instead of 1 */
    bool is_simulated;      /* the policy must use no thread, so that runs are repeatable */
    struct policy_host host;
};

/* The reclaim of one segment. */
struct eviction {
    struct policy_segment *victim;
    enum policy_stream stream;        /* where its reinserted objects go */
    uint32_t reinsertion_limit_bytes; /* what may still be reinserted; the host may lower it */
};

struct policy;

/* The definition of a policy. Only `name` is required. */
struct policy_type {
    const char *name;
    unsigned meta_bytes;       /* 0, 1, 2 or 4; this much DRAM is added to each index slot */
    bool separates_reinserted; /* use POLICY_STREAM_REINSERTED, which costs a write buffer */

    size_t

        /* Policy->state gets this many zeroed bytes; if it is 0, `open` may set the pointer. */
        state_bytes;

    /* Returns the most memory that `open` and later calls allocate. `config->host` is not set
     * yet. */
    size_t (*bytes)(const struct policy_config *config);

    /* `open` sets an error message if it fails. It may start a thread, which `close` must end. */
    int (*open)(struct policy *policy);
    void (*close)(struct policy *policy);

    /* After a restart, recovered segments are opened and sealed, oldest first, without calls to
     * `written`. A segment that expires, empties or is lost is freed without having been chosen,
     * and perhaps without having been sealed. */
    void (*opened)(struct policy *policy, struct policy_segment *segment);
    void (*sealed)(struct policy *policy, struct policy_segment *segment); /* already listed */
    void (*freed)(struct policy *policy, struct policy_segment *segment);  /* still listed */

    /* Any thread. `object->hits` does not include this hit yet. Returns the object's new meta. */
    uint32_t (*hit)(struct policy *policy, const struct policy_object *object);

    /* An object has been appended to the segment `object->slot`. Returns its new meta. */
    uint32_t (*written)(struct policy *policy, const struct policy_object *object,
                        bool is_reinserted);

    /* Returns the victim from among the sealed segments, of which there is at least one. Without
     * this hook, segments are reclaimed in FIFO order. */
    struct policy_segment *(*choose)(struct policy *policy);

    /* A reclaim begins. If the host forced the victim, it may not be in the list of sealed
     * segments. */
    void (*begin)(struct policy *policy, const struct policy_segment *victim);

    /* Decides whether to reinsert one of the victim's objects. It may change its hits and meta. */
    bool (*reinserts)(struct policy *policy, struct policy_object *object);

    /* One of the victim's objects is evicted. Changes that `reinserts` made to it are not
     * visible. */
    void (*evicted)(struct policy *policy, const struct policy_object *object);
};

struct policy {
    /* Constant after creation. */
    const struct policy_type *type;
    struct policy_config config;
    struct policy_segment *segments; /* by slot */
    void *state;

    struct policy_segments sealed;          /* oldest first, unless the policy reorders them */
    uint64_t tick_progress;                 /* admitted bytes, times POLICY_TICKS_PER_CYCLE */
    _Alignas(64) _Atomic uint32_t ticks;    /* relaxed */
    _Alignas(64) _Atomic uint64_t requests; /* relaxed */
};

/* Returns the number of gets so far, which the engine adds in small batches. Any thread. */
static inline uint64_t policy_now(struct policy *policy)
{
    return atomic_load_explicit(&policy->requests, memory_order_relaxed);
}

/* Returns the log's clock, which wraps. A log cycle is the time in which the cache admits its own
 * capacity, and a tick is a 1,024th of that. Unlike an age in seconds or requests, an age in ticks
 * fits a few bits at any cache size, and most hits on a hot object leave its meta unchanged. Any
 * thread. */
static inline uint32_t policy_ticks(struct policy *policy)
{
    return atomic_load_explicit(&policy->ticks, memory_order_relaxed);
}

/* Turns expected hits into a rank: hits per byte, or plain hits if a miss costs its size. */
static inline float policy_rank(const struct policy *policy, float hits, uint32_t bytes)
{
    return policy->config.counts_bytes ? hits : hits / (float)bytes;
}

struct policy_segment *policy_oldest(struct policy *policy);

/* ---- For the host ---- */

/* Enumerates the policies, and returns NULL after the last. The first is the default. */
const struct policy_type *policy_type_at(size_t index);

/* Finds a policy by name, or fails with a message that lists them. */
int policy_parse(const char *name, const struct policy_type **type);

/* Returns all the memory that a policy takes, except for the objects' meta, which the host
 * stores. */
size_t policy_bytes(const struct policy_type *type, const struct policy_config *config);

int policy_new(const struct policy_type *type, const struct policy_config *config,
               struct policy **result);
void policy_free(struct policy *policy);

/* Counts gets. Any thread. */
static inline void policy_advance(struct policy *policy, uint64_t requests)
{
    atomic_fetch_add_explicit(&policy->requests, requests, memory_order_relaxed);
}

/* Records a hit, and returns the object's new meta. Any thread. */
static inline uint32_t policy_hit(struct policy *policy, const struct policy_object *object)
{
    return policy->type->hit ? policy->type->hit(policy, object) : object->meta;
}

/* Records an append, and returns the object's new meta. For a newly admitted object, `hits` are
 * those that it had in DRAM, and the host clears them afterwards. */
uint32_t policy_written(struct policy *policy, const struct policy_object *object,
                        bool is_reinserted);

void policy_opened(struct policy *policy, uint32_t slot, enum policy_stream stream);
void policy_sealed(struct policy *policy, uint32_t slot, uint32_t objects, uint32_t bytes);
void policy_freed(struct policy *policy, uint32_t slot);

/* Begins a reclaim, or returns false if no segment is sealed. `round` counts the reclaims that have
 * failed to free space so far. After several, the reinsertion limit shrinks, so that space is freed
 * even if the policy would keep everything. */
bool policy_choose(struct policy *policy, unsigned round, struct eviction *eviction);

/* Begins a reclaim of a segment that the host has chosen, which need not have been reported as
 * sealed. */
void policy_force_victim(struct policy *policy, uint32_t slot, unsigned round,
                         struct eviction *eviction);

/* Decides whether to reinsert a live object of the victim, and charges it to the reinsertion
 * limit. */
bool policy_reinserts(struct policy *policy, struct eviction *eviction,
                      struct policy_object *object);
