/* Works out which bytes a job covers and how many it transfers, as fio does from size, filesize,
 * nrfiles, offset and io_size. The job's files lie end to end in one range of keys. */
#pragma once

#include "bench/job/job.h"

/* Turns percentages and `filesize` into bytes, and refuses keys that contradict each other.
 * `device_bytes` stands for the disk that the job names. */
int job_resolve(struct job *job, uint64_t device_bytes);
