/* What a run's jobs would do inside a drive with no cache: the writes and trims that fio would send
 * to the blocks' own offsets, on a modelled drive that the jobs' regions just fill. They are
 * generated again after the run, so that modelling them slows no engine. */
#pragma once

#include "bench/load/run.h"

/* Sets each phase's `baseline`. Traces and one-hit wonders have no offsets, and are left out.
 * -EINVAL: the regions are too small or too large to model. */
int baseline_model(const struct plan *plan, struct engine_run *run);
