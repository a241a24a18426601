/* FIFO reclaims the segment that was sealed longest ago, and reinserts nothing. */
#include "eviction/policy.h"

const struct policy_type fifo_policy = {.name = "fifo"};
