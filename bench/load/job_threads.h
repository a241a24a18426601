/* The threads of one phase: the jobs from one stonewall to the next, with their clones. */
#pragma once

#include "bench/load/job_worker.h"
#include "bench/load/totals.h"

struct job_threads;

/* Starts a thread for each of the stage's `thread_count` seats; each writes the measures of the
 * same position. */
int job_threads_start(struct phase_context *context, const struct thread_config *thread_configs,
                      struct thread_stats *stats, struct job_threads **threads);

bool job_threads_is_running(const struct job_threads *threads);
bool job_threads_is_ramping(const struct job_threads *threads);

/* Adds what the threads have done so far. */
void job_threads_add_counts(const struct job_threads *threads, struct totals *totals);

/* Waits for the threads, frees the crew, and returns the first failure of any thread. */
int job_threads_finish(struct job_threads *threads);
