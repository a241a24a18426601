/* A cache on a simulated machine, with a workload and its oracle, for tests that read as a story:
 * work, a fault, a crash, a restart. Each call ends the program if it cannot do its job. */
#pragma once

#include "tests/support/fault_machine.h"
#include "tests/support/workload.h"

struct rig {
    const char *options;
    struct simulated *machine;
    weir *cache; /* NULL while closed */
    struct oracle *oracle;
    struct workload *workload;
};

enum { RIG_KEYS = 200 };

/* Opens a new cache. `options` must outlive the rig. */
struct rig rig_new(const char *options, uint64_t seed);

/* Closes the cache if it is open, and ends the program if the oracle saw a forbidden value. */
void rig_free(struct rig *rig);

/* The rig's options, for another machine or a change before cache_open. */
weir_options *rig_options(const struct rig *rig, struct simulated *machine);

void rig_open(struct rig *rig);
int rig_close(struct rig *rig);

/* Leaves the rig closed, with the machine as the kill of its process would. */
void rig_kill(struct rig *rig);

/* Gets every key of the oracle's, and returns the hits. */
uint64_t rig_check(const struct rig *rig, weir *cache);
