/* Works out how a file's jobs follow one another, from stonewall, new_group, wait_for and exitall.
 * A phase is a run of jobs that start together, and whose writes are counted together. */
#pragma once

#include <stddef.h>

#include "bench/job/job.h"

/* Sets each job's `awaited`, `group` and `begins_phase`. An error names the job. */
int job_order_resolve(struct job *jobs, size_t count);
