/* A simulated cache: any policy by name, fed with requests in batches. Its memory follows the
 * objects that it holds, never the length of the trace. One thread at a time for each cache. */
#pragma once

#include "tools/sim/sim_types.h"

struct sim;

/* -EINVAL: an unknown policy, a bad parameter, or an expiry that the policy cannot have.
 * The caller adds the policy to the message. */
int sim_new(const struct sim_setup *setup, struct sim **sim);

/* NULL is allowed. */
void sim_free(struct sim *sim);

/* A batch of some hundreds of requests runs several times faster than as many calls. After a
 * failure the cache can only be freed. */
int sim_run(struct sim *sim, const struct sim_request *requests, size_t count);

const struct sim_counts *sim_counts(const struct sim *sim);
