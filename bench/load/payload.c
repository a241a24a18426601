#include "bench/load/payload.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "bench/job/job.h"
#include "bench/load/rng.h"

/* Where a slice may start: wider than the window of a drive or a file system that compresses, and
 * small enough to stay in the CPU cache, as a value that was just made would be. */
enum { START_RANGE_BYTES = 256 * 1024 };

struct stamp {
    uint64_t object;
    uint64_t version;
};

_Static_assert(sizeof(struct stamp) == JOB_MIN_VERIFIED_BYTES, "jobs are checked against this");

int payload_reserve(struct payload *payload, size_t value_bytes)
{
    if (payload->pool && value_bytes <= payload->max_value_bytes)
        return 0;
    if (value_bytes < 2 * payload->max_value_bytes)
        value_bytes = 2 * payload->max_value_bytes;

    size_t words = (START_RANGE_BYTES + value_bytes) / sizeof(uint64_t) + 1;
    uint64_t *pool = calloc(words, sizeof *pool);
    if (!pool)
        return fail_no_memory();

    struct rng rng = {0};
    for (size_t i = 0; i < words; i++)
        pool[i] = rng_next(&rng);

    free(payload->pool);
    *payload = (struct payload){(unsigned char *)pool, value_bytes};
    return 0;
}

void payload_free(struct payload *payload)
{
    free(payload->pool);
    *payload = (struct payload){0};
}

void payload_key(uint64_t object, char *key, size_t key_size)
{
    uint64_t word = htobe64(object);
    struct rng filler = {object};

    memcpy(key, &word, sizeof word);
    for (size_t at = sizeof word; at < key_size; at += sizeof word) {
        word = rng_next(&filler);
        memcpy(key + at, &word, sizeof word);
    }
}

const void *payload_slice(const struct payload *payload, uint64_t version)
{
    return payload->pool + hash_mix(version) % START_RANGE_BYTES;
}

void payload_stamp(const struct payload *payload, uint64_t object, uint64_t version, void *value,
                   size_t size)
{
    struct stamp stamp = {object, version};

    memcpy(value, &stamp, sizeof stamp);
    memcpy((char *)value + sizeof stamp, payload_slice(payload, object + version),
           size - sizeof stamp);
}

bool payload_check(const struct payload *payload, uint64_t object, const void *value, size_t size,
                   uint64_t *version)
{
    struct stamp stamp;

    if (size < sizeof stamp || size > payload->max_value_bytes)
        return false;

    memcpy(&stamp, value, sizeof stamp);
    *version = stamp.version;
    return stamp.object == object &&
           memcmp((const char *)value + sizeof stamp,
                  payload_slice(payload, object + stamp.version), size - sizeof stamp) == 0;
}
