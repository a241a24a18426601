/* The bytes of keys and values. A value is a slice of a pool of random bytes, so it does not
 * compress and costs nothing to make. A value that is to be verified starts with a stamp, its
 * object and version, which also decides the slice that follows. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Starts as {0}. Any number of threads may use it between calls to payload_reserve. */
struct payload {
    unsigned char *pool;
    size_t max_value_bytes;
};

/* Grows the pool for values up to this size. The bytes of a stamped value stay the same. */
int payload_reserve(struct payload *payload, size_t value_bytes);
void payload_free(struct payload *payload);

/* Writes the object's key, of JOB_MIN_KEY_BYTES or more. Keys sort as their objects do.
 * The buffer needs 7 bytes to spare. */
void payload_key(uint64_t object, char *key, size_t key_size);

/* A value of any size that was reserved. */
const void *payload_slice(const struct payload *payload, uint64_t version);

/* Writes a value of JOB_MIN_VERIFIED_BYTES or more. */
void payload_stamp(const struct payload *payload, uint64_t object, uint64_t version, void *value,
                   size_t size);

/* Whether `value` is a whole stamped value of the object; if so, gives its version. */
bool payload_check(const struct payload *payload, uint64_t object, const void *value, size_t size,
                   uint64_t *version);
