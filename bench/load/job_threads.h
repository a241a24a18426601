/* The threads of one phase of a benchmark. A phase is the jobs from one stonewall to the next, with
 * their clones (fio's numjobs). */
#pragma once

#include "bench/load/job_worker.h"
#include "bench/load/totals.h"

struct job_threads;

/* Starts `context->thread_count` threads. Thread i runs thread_configs[i] and writes stats[i]. */
int job_threads_start(struct phase_context *context, const struct thread_config *thread_configs,
                      struct thread_stats *stats, struct job_threads **threads);

bool job_threads_is_running(const struct job_threads *threads);
bool job_threads_is_ramping(const struct job_threads *threads);

/* Adds what the threads have done so far. */
void job_threads_add_counts(const struct job_threads *threads, struct totals *totals);

/* Waits for the threads and frees them. Returns the error of the first that failed. */
int job_threads_finish(struct job_threads *threads);
