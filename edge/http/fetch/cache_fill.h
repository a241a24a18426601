/* Reads a response from its relay and has a clerk write it to the cache. Nothing is published
 * unless the relay ends well, except that each slice of a run is published once it is whole. */
#pragma once

#include "edge/http/fetch/cacheability.h"
#include "edge/net/blocking_worker.h"
#include "edge/net/output.h"

struct keeper {
    /* The caller sets these. */
    struct shelf *shelf;
    struct loop *loop;
    struct clerk *clerk;
    struct locator locator;
    void (*done)(struct keeper *keeper, int result); /* -ECANCELED: cut off, or purged meanwhile */

    enum keeping keeping;
    struct entry entry;
    uint64_t started;
    uint64_t slice;       /* that is being written */
    uint64_t size;        /* of the relay's body */
    uint64_t slices_done; /* of a run, not counting its last */
    struct relay_reader reader;
    uint64_t offset;
    struct chore chore;

    /* The clerk's, while it has the chore. */
    struct output batch;
    size_t writer_bytes; /* taken from the ration for the writer's buffer */
    weir_writer *writer;
    weir_reader *written;
    uint64_t unpeeked_bytes;
    int64_t now_ms;
    bool is_complete;
    int result;
};

/* `done` follows from the loop, unless this returns false. */
bool keeper_start(struct keeper *keeper, struct relay *relay, const struct verdict *verdict);
