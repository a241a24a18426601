/* A cluster as a model of the simulator. To measure the step in misses at a loss, it runs a twin
 * that loses nothing beside it. */
#pragma once

#include "tools/sim/sim_model.h"

/* A step that rests on fewer misses of the twin is rough. */
enum { MIN_STEP_MISSES = 1000 };

extern const struct sim_model cluster_model;

/* "none" and so on, for an enum sim_redundancy; NULL past the last. */
const char *redundancy_name(size_t redundancy);
