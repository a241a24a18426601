/* The appraiser: learns what a write of an object is worth. That is the misses which it will save
 * for each byte (outlook.h), as a multiple of what it costs (bar.h). Until it has seen enough, it
 * values what the ghost rule would admit. */
#pragma once

#include "admission/admission.h"

struct appraisal {
    double worth; /* above 1, a write pays */
    unsigned kind;
    unsigned count; /* what the history should now say of the key; 0 to leave it */
    bool is_known;  /* to the history */
};

struct appraiser;

size_t appraiser_bytes(const struct admission_config *config);

/* Returns NULL when out of memory. */
struct appraiser *appraiser_new(const struct admission_config *config);
void appraiser_free(struct appraiser *appraiser);

/* ---- Any thread ---- */

void appraiser_note_get(struct appraiser *appraiser, uint64_t hash);
void appraiser_note_miss(struct appraiser *appraiser, uint64_t hash);
void appraiser_note_set(struct appraiser *appraiser, uint64_t hash, uint64_t bytes,
                        uint32_t ttl_seconds);
void appraiser_note_delete(struct appraiser *appraiser, uint64_t hash);
void appraiser_prefetch(const struct appraiser *appraiser, uint64_t hash);

/* ---- One thread at a time ---- */

void appraiser_note_time(struct appraiser *appraiser, uint32_t now);

/* Of an object on its way to the log, and of one at the log's tail. */
struct appraisal appraise_newcomer(const struct appraiser *appraiser,
                                   const struct candidate *candidate);
struct appraisal appraise_survivor(const struct appraiser *appraiser,
                                   const struct candidate *candidate);

/* Learns from what became of an object that was appraised. */
void appraiser_record(struct appraiser *appraiser, const struct candidate *candidate,
                      const struct appraisal *appraisal, bool is_written);

/* Adds bytes to a newcomer that was recorded. */
void appraiser_record_rest(struct appraiser *appraiser, uint64_t bytes, bool is_written);
