/* The simulated cache that runs an object policy. It serves gets, sets and deletes, and asks the
 * policy what to evict. */
#pragma once

#include "tools/sim/sim_model.h"

extern const struct sim_model object_cache_model;
