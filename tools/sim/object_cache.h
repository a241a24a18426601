/* The cache that runs an object-level policy: it serves gets, sets and deletes, and asks the
 * policy's order what to evict. */
#pragma once

#include "tools/sim/sim_model.h"

extern const struct sim_model object_cache_model;
