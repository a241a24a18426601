/* Psyche keeps each object in one queue, not two: in the expiry queue if its TTL will end before it
 * would be evicted, and otherwise in the policy's eviction queue. The time to eviction is predicted
 * from recent victims, separately for each level of a policy, such as each of S3-FIFO's queues.
 *
 * An order under Psyche begins its state with a struct psyche, and its extra bytes with a struct
 * psyche_object. It keeps the objects that it has parked in the expiry queue also in a store queue
 * that it never walks, which only adds up their weight. */
#pragma once

#include "tools/sim/object_policy.h"
#include "tools/sim/store.h"

enum { PSYCHE_LEVELS = 12, PSYCHE_BINS = 240 };

struct psyche_predictor {
    uint32_t histogram[PSYCHE_BINS]; /* of eviction times */
    uint32_t samples;                /* since the median was last taken */
    uint32_t median_seconds;
    uint32_t last_sample_time;
};

struct psyche {
    struct psyche_predictor predictors[PSYCHE_LEVELS];
    uint32_t evictions_since_sample;
    uint32_t sample_cursor; /* an id */
    uint32_t last_expiry_sample_time;
};

struct psyche_object {
    uint32_t since; /* when it last went to the far end of its level */
    uint8_t level;
};

/* Notes that an object starts through a level now. */
void psyche_enter(struct store *store, struct object *object, unsigned level);

/* Learns from an object that has come to the end of its level. */
void psyche_learn(struct store *store, const struct object *object);
void psyche_learn_time(struct store *store, unsigned level, uint32_t seconds);

/* How long an unused object takes through a level. */
uint64_t psyche_predict(const struct store *store, unsigned level);

/* Parks the object, and returns true, if it will have expired `further_seconds` after it is through
 * its level. Otherwise takes it out of the expiry queue, if it was there. */
bool psyche_park(struct store *store, struct object *object, unsigned parking_queue,
                 uint64_t further_seconds);

/* For when an eviction queue is empty: the parked object that expires first. */
struct object *psyche_soonest(const struct store *store);

/* Call after each eviction: now and then it samples the cache for expired objects that a wrong
 * prediction left in an eviction queue. */
void psyche_sample_expired(struct store *store);
