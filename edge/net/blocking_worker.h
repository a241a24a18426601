/* A job thread whose finished jobs are collected by an event loop, so that each job's `done` runs
 * as one of the loop's callbacks. base/job_thread.h describes the calls. */
#pragma once

#include "base/job_thread.h"
#include "edge/net/loop.h"

struct blocking_worker;

int blocking_worker_new(struct loop *loop, const char *thread_name,
                        struct blocking_worker **worker);
void blocking_worker_free(struct blocking_worker *worker);

void blocking_worker_add(struct blocking_worker *worker, struct blocking_job *job);
bool blocking_worker_is_idle(const struct blocking_worker *worker);
