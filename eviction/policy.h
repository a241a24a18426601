/* Eviction policies for a log. Decisions only, no I/O.
 *
 * On a log a policy is two decisions: which segment to reclaim, and which of its objects to carry
 * over into a newer one. The *host* is the engine or a model of it. It tells the policy what
 * happens to segments and objects, and makes room like this:
 *
 *     for (unsigned round = 0; there is no room; round++) {
 *         policy_choose(policy, round, &eviction);
 *         for each live object of eviction.victim, in no particular order
 *             if (policy_reinserts(policy, &eviction, &object))
 *                 append it to eviction.stream, and call policy_written
 *         policy_freed(policy, eviction.victim->slot);
 *     }
 *
 * For a policy that carries, the host keeps one segment free, so that carried objects always fit.
 *
 * The host makes one call at a time, but for those marked "any thread": these run on the path of a
 * get, beside any other call, and must neither wait nor allocate. */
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
    POLICY_STREAM_REINSERTED, /* holds carried objects only */
    POLICY_STREAM_BUCKET,     /* any TTL bucket; what is carried from one stays in it */
};

/* An object's `hits` and `note` are all that is kept of it. Both pass to a value that overwrites
 * it. A race may lose an update of either, or leave a note with another object. */
struct policy_object {
    uint64_t hash;
    uint32_t bytes;        /* that it takes in a segment; for a hit, a close upper bound */
    uint32_t slot;         /* of its segment; POLICY_NO_SEGMENT while it is only in the DRAM FIFO */
    uint32_t seconds_left; /* of its TTL; 0 if it never expires, and for a hit */
    unsigned hits;         /* the host counts them, from 0 at admission up to POLICY_MAX_HITS */
    uint32_t meta; /* the policy's own, of meta_bytes; 0 for a key that is new or recovered */
};

struct policy_segment {
    TAILQ_ENTRY(policy_segment) link; /* among the sealed */
    uint32_t slot;
    enum policy_stream stream;
    bool is_sealed;
    uint32_t objects; /* written to it, dead or alive; these two are known once it is sealed */
    uint32_t bytes;
    uint64_t opened_at; /* by policy_now */
    uint64_t sealed_at;
};

TAILQ_HEAD(policy_segments, policy_segment);

/* What a policy may ask of its host while it chooses or judges. */
struct policy_host {
    void *context;

    /* Costs nothing. */
    uint32_t (*live_objects)(void *context, uint32_t slot);

    /* Whether admission, at its present bar, thinks an object worth another write. */
    bool (*should_reinsert)(void *context, const struct policy_object *object);
};

struct policy_config {
    uint32_t slots;         /* segments are numbered below this */
    uint32_t segment_bytes; /* the most that one holds */
    bool on_flash;          /* or else in DRAM, where carrying wears nothing out */
    bool counts_bytes;      /* a miss costs its object's size, not 1 */
    bool is_simulated;      /* so a policy does all its work in the caller, and a run repeats */
    struct policy_host host;
};

struct eviction {
    struct policy_segment *victim;
    enum policy_stream stream;        /* that its carried objects join */
    uint32_t reinsertion_limit_bytes; /* that may still be carried; the host may lower it */
};

struct policy;

/* One policy. Only `name` is required. */
struct policy_type {
    const char *name;
    unsigned meta_bytes;       /* 0, 1, 2 or 4, paid for each index slot */
    bool separates_reinserted; /* they join POLICY_STREAM_REINSERTED, which costs a write buffer */

    size_t
        state_bytes; /* if not 0, policy->state is so many zeroed bytes; else `open` may set it */

    /* The most that `open` and all later calls allocate. `config->host` is not set yet. */
    size_t (*bytes)(const struct policy_config *config);

    /* Fails with a message. It may start a thread, which `close` ends. */
    int (*open)(struct policy *policy);
    void (*close)(struct policy *policy);

    /* Segments that a restart finds are opened and sealed, oldest first, with no `written`. One may
     * be freed without having been chosen or even sealed: when it expires, empties or is lost. */
    void (*opened)(struct policy *policy, struct policy_segment *segment);
    void (*sealed)(struct policy *policy, struct policy_segment *segment); /* it is last by now */
    void (*freed)(struct policy *policy, struct policy_segment *segment);  /* it is still listed */

    /* Any thread. It sees the count of hits before this one, and returns the new note. */
    uint32_t (*hit)(struct policy *policy, const struct policy_object *object);

    /* An object has been appended to the segment `object->slot`. Returns its new note. */
    uint32_t (*written)(struct policy *policy, const struct policy_object *object,
                        bool is_reinserted);

    /* Returns one of the sealed segments, of which there is at least one. NULL means FIFO order. */
    struct policy_segment *(*choose)(struct policy *policy);

    /* An eviction begins. The victim may be one that the host has imposed, and is not listed. */
    void (*begin)(struct policy *policy, const struct policy_segment *victim);

    /* Whether to carry one of the victim's objects. It may change the object's hits and note. */
    bool (*reinserts)(struct policy *policy, struct policy_object *object);

    /* One of the victim's objects leaves, as it was before `carries` saw it. */
    void (*evicted)(struct policy *policy, const struct policy_object *object);
};

struct policy {
    /* Constant. */
    const struct policy_type *type;
    struct policy_config config;
    struct policy_segment *segments; /* by slot */
    void *state;

    struct policy_segments sealed;          /* oldest first, unless the policy reorders them */
    uint64_t tick_progress;                 /* admitted bytes, times POLICY_TICKS_PER_CYCLE */
    _Alignas(64) _Atomic uint32_t ticks;    /* relaxed */
    _Alignas(64) _Atomic uint64_t requests; /* relaxed */
};

/* The logical clock: gets so far. The engine advances it in small steps. Any thread. */
static inline uint64_t policy_now(struct policy *policy)
{
    return atomic_load_explicit(&policy->requests, memory_order_relaxed);
}

/* The log's clock, which wraps. A *turn* is the time in which the cache admits its own capacity. So
 * an age in ticks fits a note at any size and hit ratio, and a hot object's note seldom changes.
 * Any thread. */
static inline uint32_t policy_ticks(struct policy *policy)
{
    return atomic_load_explicit(&policy->ticks, memory_order_relaxed);
}

/* Ranks an object by what it brings for its room, given what it brings in hits. */
static inline float policy_rank(const struct policy *policy, float hits, uint32_t bytes)
{
    return policy->config.counts_bytes ? hits : hits / (float)bytes;
}

struct policy_segment *policy_oldest(struct policy *policy);

/* ---- For the host ---- */

/* Lists the policies: NULL comes past the last. The first is the default. */
const struct policy_type *policy_type_at(size_t index);

/* Finds a policy by name, or fails with a message that lists them. */
int policy_parse(const char *name, const struct policy_type **type);

/* All the memory that a policy takes, but for the notes, which the host keeps. */
size_t policy_bytes(const struct policy_type *type, const struct policy_config *config);

int policy_new(const struct policy_type *type, const struct policy_config *config,
               struct policy **result);
void policy_free(struct policy *policy);

/* Any thread, as is the next. */
static inline void policy_advance(struct policy *policy, uint64_t requests)
{
    atomic_fetch_add_explicit(&policy->requests, requests, memory_order_relaxed);
}

static inline uint32_t policy_hit(struct policy *policy, const struct policy_object *object)
{
    return policy->type->hit ? policy->type->hit(policy, object) : object->meta;
}

/* For an admitted object, `hits` are those that it had in DRAM; the host then clears them. */
uint32_t policy_written(struct policy *policy, const struct policy_object *object,
                        bool is_reinserted);

void policy_opened(struct policy *policy, uint32_t slot, enum policy_stream stream);
void policy_sealed(struct policy *policy, uint32_t slot, uint32_t objects, uint32_t bytes);
void policy_freed(struct policy *policy, uint32_t slot);

/* Returns false if no segment is sealed. `round` counts the evictions that have not made room yet:
 * after several the allowance shrinks, so that room is made whatever the policy would keep. */
bool policy_choose(struct policy *policy, unsigned round, struct eviction *eviction);

/* The same for a victim of the host's own choice, which need not have been announced as sealed. */
void policy_force_victim(struct policy *policy, uint32_t slot, unsigned round,
                         struct eviction *eviction);

/* Decides on a live object of the victim, within the allowance. */
bool policy_reinserts(struct policy *policy, struct eviction *eviction,
                      struct policy_object *object);
