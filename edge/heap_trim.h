/* Gives the memory of a burst of requests back to the system once the burst is over. The allocator
 * would keep it, since it returns only the top of a heap on its own. */
#pragma once

#include "edge/net/loop.h"

struct heap_trim {
    struct loop *loop;
    struct timer timer;
    uint64_t peak_bytes; /* of the memory quota, since memory was last given back */
};

/* It runs for as long as the loop does. */
void heap_trim_start(struct heap_trim *trim, struct loop *loop);
