/* The shape of a modelled cache. */
#pragma once

#include "admission/admission.h"
#include "eviction/policy.h"

struct hybrid_config {
    struct admission_config admission; /* its capacity_bytes are the log's */
    const struct policy_type *policy;
    uint64_t fifo_bytes; /* the DRAM tier */
    uint32_t segment_bytes;
    uint32_t record_bytes; /* a larger object is cut into fragments; at most segment_bytes */
    uint32_t object_bytes; /* what every object takes; 0 for its own size */
    uint64_t seed;         /* stands for the secret under which keys are hashed */

    /* A larger value comes as a stream, so admission judges it as if it had only this size. 0 if
     * every size is known at once. */
    uint32_t streamed_bytes;
};
