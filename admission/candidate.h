/* An object that needs a decision. A new object is leaving DRAM, or is too large for it. A
 * reinsertion candidate is a live object in a segment that is being reclaimed. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A new object's claim to be written whatever the rule says. */
enum standing {
    STANDING_NONE,
    STANDING_INHERITED, /* it overwrites a hot value on flash; only the write budget can refuse it
                         */
    STANDING_FORCED     /* it is always admitted, and is charged to the write budget */
};

struct candidate {
    uint64_t hash;
    uint64_t bytes;
    unsigned hits;           /* in its current tier, including hits on the value that it replaced */
    uint32_t seconds_left;   /* until it expires; 0 if it never does */
    uint32_t seconds_waited; /* the time that it spent in DRAM */
    enum standing standing;
    bool has_free_space; /* the log is not full, so only the write budget can refuse it */
    bool is_ghost_hit;   /* a ghost table knew its key; admission_decide may set this too */
};
