/* Makes the values of one thread, and checks its hits: each must be a whole value of its own key.
 * A thread that runs alone also knows what it last set and deleted, and so catches stale values. */
#pragma once

#include "bench/load/payload.h"

struct verifier {
    const struct payload *payload;
    uint64_t next_version; /* higher in threads that run later */
    char *value;

    /* The latest set or delete of each object, in a direct-mapped table, so one object may displace
     * another. NULL unless the thread runs alone. */
    struct change {
        uint64_t object;
        uint64_t version;
    } * changes;
};

/* Call verifier_free afterwards, also after a failure. */
int verifier_init(struct verifier *verifier, const struct payload *payload, size_t thread,
                  bool runs_alone);
void verifier_free(struct verifier *verifier);

/* Returns the value for a set. It is valid until the next call. */
const void *verifier_set(struct verifier *verifier, uint64_t object, size_t size);
void verifier_delete(struct verifier *verifier, uint64_t object);

/* The oldest version that a get which starts now may return. */
uint64_t verifier_oldest(const struct verifier *verifier, uint64_t object);

/* Returns what is wrong with a hit, or NULL. */
const char *verifier_check(const struct verifier *verifier, uint64_t object, uint64_t oldest,
                           const void *value, size_t size);
