/* The threads of one phase of a benchmark. A phase is the jobs that start together (job_order.h),
 * with their clones (fio's numjobs). This module starts and stops them as startdelay, wait_for,
 * exitall and steadystate say. */
#pragma once

#include "bench/load/job_worker.h"
#include "bench/load/totals.h"

struct job_threads;

/* Starts `context->thread_count` threads. Thread i runs thread_configs[i] and writes stats[i]. */
int job_threads_start(struct phase_context *context, const struct thread_config *thread_configs,
                      struct thread_stats *stats, struct job_threads **threads);

/* Call it many times a second while the threads run. */
void job_threads_poll(struct job_threads *threads);

/* Whether a job with exit_what=all has ended, so that later phases must not run. */
bool job_threads_has_exited_all(const struct job_threads *threads);

bool job_threads_is_running(const struct job_threads *threads);
bool job_threads_is_ramping(const struct job_threads *threads);

/* Adds what the threads have done so far. */
void job_threads_add_counts(const struct job_threads *threads, struct totals *totals);

/* Waits for the threads and frees them. Returns the error of the first that failed. */
int job_threads_finish(struct job_threads *threads);
