/* The last step of the write path: asks admission whether an object is written to flash, and
 * appends it to the log if so. The policy itself is in admission/. Admission has a shard for each
 * partition of the log, which the partition's lock guards too. */
#pragma once

#include "engine/write/write_path.h"

/* Tells admission of a set, before it takes effect. `bytes` are those of its key and value. */
void flash_insert_on_set(struct write_path *path, const struct record *record, uint64_t bytes);

/* Locks a partition for a batch of decisions, after giving reclaim its turn. */
struct log_partition *flash_insert_lock(struct write_path *path, uint32_t now);

/* Reports whether the admission rule applies now. */
bool flash_insert_is_filtering(struct write_path *path);

/* Returns the bytes of every kind that have been written to the devices since the open. */
uint64_t flash_bytes_written(struct write_path *path);

/* Decides on a candidate, under the partition's lock. It fills in `has_free_space`. */
enum admission_decision flash_insert_decide(struct write_path *path,
                                            struct log_partition *partition,
                                            struct candidate *candidate);

/* Decides on a new value that is not going through the DRAM tier, by the `bytes` that are known. It
 * inherits the standing of the key's present value. The caller holds no lock. */
enum admission_decision flash_insert_decide_now(struct write_path *path,
                                                const struct record *record, uint64_t bytes,
                                                struct set_terms terms, bool is_ghost_hit);

/* Accounts for more bytes of such a value. The caller holds no lock. */
void flash_insert_on_remainder(struct write_path *path, uint64_t bytes,
                               enum admission_decision decision);

/* The counter for objects that are dropped after this decision. */
enum counter flash_insert_refusal_counter(enum admission_decision decision);

/* Ends a set that has no place in DRAM or the log, by removing the key's older value. `reason`
 * counts it. Returns SET_DROPPED or -ECANCELED. */
int flash_insert_drop(struct write_path *path, uint64_t hash, uint64_t bytes, enum counter reason,
                      const struct watch *condition);

/* Appends a record to a prepared stream, and counts it as admitted. */
struct appended flash_insert_append(struct write_path *path, struct log_partition *partition,
                                    unsigned stream, const struct record *record);

/* The location of an appended record, for the index. */
uint64_t flash_insert_location(const struct write_path *path, const struct record *record,
                               struct appended appended);

/* Appends a record to a prepared stream, and makes it the key's value. Returns 0 or -ECANCELED. */
int flash_insert_publish(struct write_path *path, struct log_partition *partition, unsigned stream,
                         const struct record *record, const struct watch *condition);
