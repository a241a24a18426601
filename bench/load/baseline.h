/* The baseline for the SSD model: what the same jobs would cause inside a drive with no cache above
 * it. Their writes and trims go to the blocks' own offsets, as fio would send them, on a modelled
 * drive that the jobs' regions just fill. The operations are generated again after the run, so that
 * modelling them slows no engine. */
#pragma once

#include "bench/load/run.h"

/* Sets each phase's `baseline`. Traces and one-hit wonders have no offsets, and are left out.
 * Returns -EINVAL if the regions are too small or too large to model. */
int baseline_model(const struct plan *plan, struct engine_run *run);
