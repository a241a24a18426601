/* Writes a response to the cache as it arrives. It reads the response's fanout on the event loop,
 * and hands batches to a blocking worker. Nothing becomes visible unless the response ends well,
 * except that each slice of a run is committed once it is whole. */
#pragma once

#include "edge/http/fetch/cacheability.h"
#include "edge/net/blocking_worker.h"
#include "edge/net/output.h"

struct cache_fill {
    /* The caller sets these. */
    struct store_writer *store;
    struct loop *loop;
    struct blocking_worker *blocking_worker;
    struct cache_key cache_key;
    void (*done)(struct cache_fill *fill,
                 int result); /* -ECANCELED: cut off, or purged meanwhile */

    enum store_action store_action;
    struct entry entry;
    uint64_t started;
    uint64_t slice;       /* that is being written */
    uint64_t size;        /* of the fanout's body */
    uint64_t slices_done; /* of a run, not counting its last */
    struct fanout_reader reader;
    uint64_t offset;
    bool is_cancelled;
    struct blocking_job job;

    /* The blocking worker owns these while it runs the job. */
    struct output batch;
    size_t writer_bytes; /* taken from the memory quota for the writer's buffer */
    weir_writer *writer;
    weir_reader *written;
    uint64_t unpeeked_bytes;
    int64_t now_ms;
    bool is_complete;
    int result;
};

/* `done` follows from the loop, unless this returns false. */
bool cache_fill_start(struct cache_fill *fill, struct fanout *fanout,
                      const struct cacheability *cacheability);

/* Stores nothing further. `done` follows from the loop. */
void cache_fill_cancel(struct cache_fill *fill);
