/* A request, as the algorithms that size a cache from a trace see it.
 *
 * A get that misses stores its object. A hit changes neither the object's size nor its expiry; a
 * set replaces both, and counts as a use. An object is gone when its expiry comes. */
#pragma once

#include <stdint.h>

#define ACCESS_NEVER UINT32_MAX

enum access_kind { ACCESS_GET, ACCESS_SET, ACCESS_DELETE };

struct access {
    uint64_t hash; /* identifies the key; evenly distributed, and never 0 */
    uint64_t bytes;
    uint32_t now;    /* in seconds: below ACCESS_NEVER, and never less than before */
    uint32_t expiry; /* after `now`, or ACCESS_NEVER */
    enum access_kind kind;
};

enum size_unit { SIZE_OBJECTS, SIZE_BYTES };

/* A number of objects and their bytes, perhaps estimated. */
struct amount {
    double objects;
    double bytes;
};

static inline double amount_in(struct amount amount, enum size_unit unit)
{
    return unit == SIZE_BYTES ? amount.bytes : amount.objects;
}

/* Returns the space that an object takes in `unit`. An empty object still takes a byte. */
static inline uint64_t size_weight(enum size_unit unit, uint64_t bytes)
{
    return unit == SIZE_BYTES && bytes ? bytes : 1;
}
