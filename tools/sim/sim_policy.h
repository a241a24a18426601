/* The table of the simulator's policies, which drives both --help and lookup by name. */
#pragma once

#include "tools/sim/sim_model.h"

/* NULL past the last. */
const struct sim_policy *sim_policy_at(size_t index);

/* Looks up "NAME" or "NAME:PARAMETER". `*parameter` points into `text`, or is NULL. */
int sim_policy_find(const char *text, const struct sim_policy **policy, const char **parameter);
