/* Samples the running threads of a phase once a second, and stops those whose steadystate criterion
 * is met. Under group_reporting the threads of a group are judged together, and otherwise each
 * alone. One thread makes all the calls. */
#pragma once

#include "bench/load/job_worker.h"

struct steadystate_watch;

/* Both arrays have `count` elements, and outlive the watch. */
int steadystate_watch_new(const struct thread_config *configs, struct worker *const *workers,
                          size_t count, struct steadystate_watch **watch);

/* NULL is allowed. */
void steadystate_watch_free(struct steadystate_watch *watch);

void steadystate_watch_poll(struct steadystate_watch *watch, uint64_t now_ns);

/* Stores each thread's result, once the threads have finished. */
void steadystate_watch_report(const struct steadystate_watch *watch, struct thread_stats *stats);
