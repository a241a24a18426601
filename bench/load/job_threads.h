/* The threads of one phase: the jobs from one stonewall to the next, with their clones. */
#pragma once

#include "bench/load/job_worker.h"
#include "bench/load/totals.h"

struct crew;

/* Starts a thread for each of the stage's `thread_count` seats; each writes the measures of the
 * same position. */
int crew_start(struct stage *stage, const struct seat *seats, struct measures *measures,
               struct crew **crew);

bool crew_is_running(const struct crew *crew);
bool crew_is_ramping(const struct crew *crew);

/* Adds what the threads have done so far. */
void crew_add_counts(const struct crew *crew, struct tally *tally);

/* Waits for the threads, frees the crew, and returns the first failure of any thread. */
int crew_finish(struct crew *crew);
