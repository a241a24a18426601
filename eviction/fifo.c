/* FIFO: the segment that was sealed longest ago leaves, with all that is in it. */
#include "eviction/policy.h"

const struct policy_type fifo_policy = {.name = "fifo"};
