/* Keeps the table of purged prefixes in the cache, which may evict it like any other object. An
 * event loop's timer has the loop's blocking worker call purged_prefixes_keep. */
#pragma once

#include "edge/http/store/purged_prefixes.h"
#include "edge/net/blocking_worker.h"

struct prefix_saver {
    struct purged_prefixes *prefixes;
    struct loop *loop;
    struct blocking_worker *worker;
    struct timer timer;
    struct blocking_job job;
};

/* `saver` starts as {0}, and must last until the blocking worker is idle. */
void prefix_saver_start(struct prefix_saver *saver, struct purged_prefixes *prefixes,
                        struct loop *loop, struct blocking_worker *worker);

/* Looks one last time, before the cache is closed. It does nothing unless the saver runs. */
void prefix_saver_stop(struct prefix_saver *saver);
