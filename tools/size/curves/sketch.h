/* HLL-TTL: estimates the unexpired objects and their bytes in constant memory, to about 1%.
 * (Sultan and others, "TTLs Matter", EuroSys 2024.)
 *
 * As in HyperLogLog, a key's hash picks one of 2^12 rows and gives it a rank there, and the count
 * follows from each row's best ranks. A row is the paper's dynamic form: a short list of the keys
 * that are its best, or may be once others have expired. Two things differ. A listed key is known
 * by its whole rank, so that a hit does not extend its life, and a set or a delete can end it. And
 * bytes have rows of their own, in which size improves the rank, so that a few huge objects do not
 * make them less certain. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "tools/size/curves/access.h"

enum { SKETCH_PRECISION = 12, SKETCH_MAX_ENCODED_BYTES = 1000 * 1000 };

struct sketch;

/* Returns NULL when out of memory. */
struct sketch *sketch_new(void);

/* NULL is allowed. */
void sketch_free(struct sketch *sketch);

size_t sketch_memory_bytes(void);

void sketch_clear(struct sketch *sketch);
void sketch_run(struct sketch *sketch, const struct access *accesses, size_t count);

/* `now` is no earlier than the last access. */
struct amount sketch_count(const struct sketch *sketch, uint32_t now);

/* Writes at most SKETCH_MAX_ENCODED_BYTES, and returns how many. A brief encoding is a fifth of the
 * size, and can be counted and merged for `now` only. */
size_t sketch_encode(const struct sketch *sketch, uint32_t now, bool is_brief, uint8_t *bytes);

/* Adds the keys of an encoded sketch. A key that both have counts once, and until the later expiry.
 * Returns false, having added some, if the bytes are no sketch. */
bool sketch_merge(struct sketch *sketch, const uint8_t *bytes, size_t size);
