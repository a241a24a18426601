/* A test fixture: a cache on a simulated machine, with a workload and an oracle that knows which
 * values a get may return. Each call ends the program if it fails. */
#pragma once

#include "tests/support/fault_machine.h"
#include "tests/support/workload.h"

struct engine_fixture {
    const char *options;
    struct simulated *machine;
    weir *cache; /* NULL while closed */
    struct oracle *oracle;
    struct workload *workload;
};

enum { FIXTURE_KEYS = 200 };

/* Opens a new cache. `options` must outlive the fixture. */
struct engine_fixture fixture_new(const char *options, uint64_t seed);

/* Closes the cache if it is open, and ends the program if the oracle saw a forbidden value. */
void fixture_free(struct engine_fixture *fixture);

/* Returns the fixture's options, to use on another machine or to change before cache_open. */
weir_options *fixture_options(const struct engine_fixture *fixture, struct simulated *machine);

void fixture_open(struct engine_fixture *fixture);
int fixture_close(struct engine_fixture *fixture);

/* Leaves the fixture closed, and the devices as a kill of the process would. */
void fixture_kill(struct engine_fixture *fixture);

/* Gets every key of the oracle's, and returns the hits. */
uint64_t fixture_check(const struct engine_fixture *fixture, weir *cache);
