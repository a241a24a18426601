/* The jobs and settings of one `weir bench` command. Every engine runs the same plan. */
#pragma once

#include "bench/engines/driver.h"
#include "bench/job/job_file.h"
#include "bench/load/generator.h"
#include "tools/lib/trace/trace.h"

struct plan {
    const struct job_file *file;
    struct cache_setup *cache;
    const char *rocksdb_options; /* may be NULL */
    double over_provisioning;    /* of the modelled drives, as 0.07; 0: no model */
    unsigned ssd_streams;        /* their placement handles; at least 1 */
    double rated_writes_per_day; /* the drives' endurance */
    struct trace_settings trace_settings;
    bool (*is_interrupted)(void);

    /* Set by plan_complete. */
    struct thread_config *thread_configs; /* every thread of every job, in the file's order */
    size_t thread_count;
    bool uses_ttl;
    bool simulates_clock;
    bool stamps_values;
};

/* Fills in the threads' configurations, and checks what can be checked before anything runs. Call
 * plan_free afterwards, also after a failure. */
int plan_complete(struct plan *plan, const struct driver *const *drivers, size_t driver_count);
void plan_free(struct plan *plan);

/* How many threads, from `first` on, run together: those of one phase (job_order.h). */
size_t plan_phase_size(const struct plan *plan, size_t first);

/* The part of an engine's configuration that follows from the plan alone. */
struct engine_config plan_engine_config(const struct plan *plan);
