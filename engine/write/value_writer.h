/* An upload: one value on its way in, of any size.
 *
 * A value that fits one record is set like any other. A larger one passes the DRAM FIFO by: if it
 * is admitted, its pieces go to the log as they arrive, and its head makes it visible at the end.
 * Nothing here commits the journal. */
#pragma once

#include "engine/write/insert.h"
#include "flash/log/manifest.h"

struct value_writer {
    struct write_path *write_path;
    const struct value_limits *limits;
    struct record record;          /* the key, which the caller keeps, with its hash and expiry */
    const struct watch *condition; /* of the commit, or NULL */
    uint64_t size;
    int error;

    enum { VALUE_WRITER_SMALL, VALUE_WRITER_ADMITTED, VALUE_WRITER_REFUSED } state;
    enum admission_decision verdict; /* once it is no longer small */
    unsigned stream;
    uint8_t *staged; /* what does not yet make a piece */
    uint32_t staged_size;
    uint32_t staged_capacity;

    uint8_t *manifest;   /* its bytes so far */
    uint64_t *sequences; /* of each run's segment */
    uint32_t run_count;
    uint32_t run_capacity;
    uint32_t segment_count; /* that hold its runs */
    uint64_t written_bytes; /* in those runs */
    struct fragment_run last_run;
    uint32_t last_run_end; /* where a piece must start to continue it; 0 if none can */
};

void value_writer_begin(struct value_writer *value_writer, struct write_path *write_path,
                        const struct value_limits *limits, const struct record *record);

/* `is_last` spares a copy of a large value's end. */
int value_writer_append(struct value_writer *value_writer, const uint8_t *data, size_t size,
                        bool is_last);

/* Whether no piece that it has written has been evicted. */
bool value_writer_fragments_remain(const struct value_writer *value_writer);

/* Publishes the value, or after a failure removes the key's older one. */
int value_writer_commit(struct value_writer *value_writer);

/* Also what gives an upload up. */
void value_writer_end(struct value_writer *value_writer);
