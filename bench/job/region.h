/* Works out which bytes a job covers and how many it transfers, as fio does from size, filesize,
 * nrfiles, offset and io_size. The job's files lie end to end in one range of keys. */
#pragma once

#include "bench/job/job.h"

/* Leaves bytes in size, offset, offset_increment and io_size, and completes the zones. A percentage
 * is of each file, or of `device_bytes` if the job has no filesize. */
int job_resolve_region(struct job *job, uint64_t device_bytes);
