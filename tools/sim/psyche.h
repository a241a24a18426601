/* Psyche is a way to expire objects with less bookkeeping. Each object is in one queue instead of
 * two: in the expiry queue if its TTL is predicted to end before its eviction, and otherwise in the
 * policy's eviction queue. An object in the expiry queue is called parked. The time to eviction is
 * predicted from recent victims, separately for each level of a policy, such as each of S3-FIFO's
 * queues.
 *
 * A policy under Psyche begins its state with a struct psyche, and its extra bytes with a struct
 * psyche_object. It also keeps its parked objects in a store queue, which it never walks and which
 * only adds up their weight. */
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
    uint32_t since; /* when it last entered its level, or was moved to the back of it */
    uint8_t level;
};

/* Records that an object enters a level now. */
void psyche_enter(struct store *store, struct object *object, unsigned level);

/* Adds a sample of the time to eviction, from an object that has reached the end of its level. */
void psyche_learn(struct store *store, const struct object *object);
void psyche_learn_time(struct store *store, unsigned level, uint32_t seconds);

/* Predicts how many seconds an unused object stays in a level. */
uint64_t psyche_predict(const struct store *store, unsigned level);

/* Parks the object and returns true if it will have expired `further_seconds` after it is predicted
 * to leave its level. Otherwise takes it out of the expiry queue, if it was there. */
bool psyche_park(struct store *store, struct object *object, unsigned parking_queue,
                 uint64_t further_seconds);

/* For when an eviction queue is empty: the parked object that expires first. */
struct object *psyche_soonest(const struct store *store);

/* Call after each eviction: now and then it samples the cache for expired objects that a wrong
 * prediction left in an eviction queue. */
void psyche_sample_expired(struct store *store);
