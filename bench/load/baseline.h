/* The baseline for the SSD model: what the same jobs would cause inside the same drives with no
 * cache above them. Their writes and trims go to the blocks' own offsets, as fio would send them,
 * and wrap around where the jobs' regions are larger than the drives. The operations are generated
 * again after the run, so that modelling them slows no engine. */
#pragma once

#include "bench/load/run.h"

/* Sets each phase's `baseline`. Traces and one-hit wonders have no offsets, and are left out. */
int baseline_model(const struct plan *plan, struct engine_run *run);
