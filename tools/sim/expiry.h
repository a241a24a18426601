/* The ways in which the object cache finds its expired objects. */
#pragma once

#include "tools/sim/store.h"

struct expiry {
    enum sim_expiry kind;
    uint32_t period_seconds;
};

/* "proactive" and so on, for an enum sim_expiry; NULL past the last. */
const char *expiry_name(size_t kind);

/* Gives an object that is being stored the TTL of the current request. */
int expiry_assign(const struct expiry *expiry, struct store *store, struct object *object);

/* Moves the store's time on to `now`, and removes what is found expired on the way. */
void expiry_advance(const struct expiry *expiry, struct store *store, uint32_t now);
