/* Decides what the DRAM tier keeps. It does no I/O and holds no objects, so that the engine and the
 * simulator run the same code. docs/internals/dram.md explains the rules.
 *
 * The tier is S3-FIFO with flash behind it. A new object enters the small queue. If it is hit there
 * it may move to the main queue, and so may an object that is hit on flash. At the main queue's
 * tail, an object that was hit goes round again. An object is clean if flash holds it too, and a
 * dirty one is offered to admission before it leaves.
 *
 * Every call is safe from any thread, and none blocks. A race may lose an update of an estimate. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum dram_queue { DRAM_SMALL, DRAM_MAIN, DRAM_QUEUES };

enum { DRAM_MAX_HITS = 3 };

/* Tells how an object came to be where it is. The host stores it with the object, in 4 bits. */
enum dram_class {
    /* In the small queue. Admission has already refused an object of the second class. */
    DRAM_CLASS_NEW,
    DRAM_CLASS_REFUSED,

    /* In the main queue. The first is raised by the object's hits in the small queue, less one, and
     * the second by its earlier hits on flash. An object of the third has been hit in this queue.
     */
    DRAM_CLASS_FROM_SMALL,
    DRAM_CLASS_FROM_FLASH = DRAM_CLASS_FROM_SMALL + DRAM_MAX_HITS,
    DRAM_CLASS_REINSERTED = DRAM_CLASS_FROM_FLASH + DRAM_MAX_HITS + 1,
};

static inline enum dram_queue dram_queue_of(enum dram_class class)
{
    return class < DRAM_CLASS_FROM_SMALL ? DRAM_SMALL : DRAM_MAIN;
}

struct dram_object {
    uint64_t hash;
    enum dram_class class;
    unsigned hits; /* since it entered its queue, up to DRAM_MAX_HITS */
    bool is_clean;
};

/* What becomes of an object at the tail of its queue. If it neither stays nor is on flash in the
 * end, the host drops it and calls dram_policy_on_drop. */
struct dram_action {
    bool is_offered; /* to admission, with `offered_hits` */
    unsigned offered_hits;

    bool stays; /* at the head of the main queue, with `class` */
    enum dram_class class;

    unsigned hits; /* that it has afterwards, in the main queue or on flash */
};

struct dram_policy;

size_t dram_policy_bytes(void);

/* Returns NULL when out of memory. */
struct dram_policy *dram_policy_new(uint64_t tier_bytes);
void dram_policy_free(struct dram_policy *policy);

/* Tells the policy that the tier has shrunk, because the index has grown. */
void dram_policy_resize(struct dram_policy *policy, uint64_t tier_bytes);

/* The largest object that a set can put into the tier: a quarter of it. */
uint64_t dram_policy_max_bytes(const struct dram_policy *policy);

/* Call this for each set that enters the small queue. */
void dram_policy_on_set(struct dram_policy *policy, uint64_t hash, uint64_t bytes);
void dram_policy_on_drop(struct dram_policy *policy, uint64_t hash);

/* The hits that a new value inherits from the value in DRAM that it replaces. */
unsigned dram_policy_inherited_hits(const struct dram_object *replaced);

/* The hits that eviction from flash should see for a clean object. One that is not reinserted there
 * stays in DRAM, and is dirty again. */
unsigned dram_policy_flash_hits(const struct dram_object *object);

/* Decides whether a hit on flash promotes its object, which has had `object->hits` there before,
 * and if so sets its class. `draw` is any number that differs from call to call. */
bool dram_policy_promotes(struct dram_policy *policy, struct dram_object *object, uint64_t bytes,
                          uint64_t draw);

/* Chooses the queue whose tail gives up room. Afterwards, report the bytes that left that tail. */
enum dram_queue dram_policy_victim(struct dram_policy *policy,
                                   const uint64_t queue_bytes[DRAM_QUEUES]);
void dram_policy_on_drained(struct dram_policy *policy, enum dram_queue queue, uint64_t bytes,
                            const uint64_t queue_bytes[DRAM_QUEUES]);

/* Call this for each live object that reaches the tail of its queue. */
struct dram_action dram_policy_on_tail(struct dram_policy *policy,
                                       const struct dram_object *object);
