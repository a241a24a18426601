/* The appraiser: learns what a write of an object is worth. That is the misses which it will save
 * for each byte (outlook.h), as a multiple of what it costs (bar.h). Until it has seen enough, it
 * values what the ghost rule would admit. */
#pragma once

#include "admission/admission.h"

struct estimate {
    double benefit_ratio; /* above 1, a write pays */
    unsigned class_id;
    unsigned count; /* what the history should now say of the key; 0 to leave it */
    bool is_known;  /* to the history */
};

struct estimator;

size_t estimator_bytes(const struct admission_config *config);

/* Returns NULL when out of memory. */
struct estimator *estimator_new(const struct admission_config *config);
void estimator_free(struct estimator *estimator);

/* ---- Any thread ---- */

void estimator_on_get(struct estimator *estimator, uint64_t hash);
void estimator_on_miss(struct estimator *estimator, uint64_t hash);
void estimator_on_set(struct estimator *estimator, uint64_t hash, uint64_t bytes,
                      uint32_t ttl_seconds);
void estimator_on_delete(struct estimator *estimator, uint64_t hash);
void estimator_prefetch(const struct estimator *estimator, uint64_t hash);

/* ---- One thread at a time ---- */

void estimator_set_time(struct estimator *estimator, uint32_t now);

/* Of an object on its way to the log, and of one at the log's tail. */
struct estimate estimate_new_object(const struct estimator *estimator,
                                    const struct candidate *candidate);
struct estimate estimate_reinsertion(const struct estimator *estimator,
                                     const struct candidate *candidate);

/* Learns from what became of an object that was appraised. */
void estimator_record(struct estimator *estimator, const struct candidate *candidate,
                      const struct estimate *estimate, bool is_written);

/* Adds bytes to a newcomer that was recorded. */
void estimator_record_remainder(struct estimator *estimator, uint64_t bytes, bool is_written);
