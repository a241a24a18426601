/* An upload: one value on its way in, of any size.
 *
 * A value that fits one record is set like any other. A larger one passes the DRAM FIFO by: if it
 * is admitted, its pieces go to the log as they arrive, and its head makes it visible at the end.
 * Nothing here commits the journal. */
#pragma once

#include "engine/write/insert.h"
#include "flash/log/manifest.h"

struct upload {
    struct intake *intake;
    const struct value_limits *limits;
    struct record record;          /* the key, which the caller keeps, with its hash and expiry */
    const struct watch *condition; /* of the commit, or NULL */
    uint64_t size;
    int error;

    enum { UPLOAD_SMALL, UPLOAD_ADMITTED, UPLOAD_REFUSED } state;
    enum admission_decision verdict; /* once it is no longer small */
    unsigned stream;
    uint8_t *staged; /* what does not yet make a piece */
    uint32_t staged_size;
    uint32_t staged_capacity;

    uint8_t *head;       /* its bytes so far */
    uint64_t *sequences; /* of each run's segment */
    uint32_t run_count;
    uint32_t run_capacity;
    uint32_t segment_count; /* that hold its runs */
    uint64_t written_bytes; /* in those runs */
    struct run last_run;
    uint32_t last_run_end; /* where a piece must start to continue it; 0 if none can */
};

void upload_begin(struct upload *upload, struct intake *intake, const struct value_limits *limits,
                  const struct record *record);

/* `is_last` spares a copy of a large value's end. */
int upload_append(struct upload *upload, const uint8_t *data, size_t size, bool is_last);

/* Whether no piece that it has written has been evicted. */
bool upload_pieces_remain(const struct upload *upload);

/* Publishes the value, or after a failure removes the key's older one. */
int upload_commit(struct upload *upload);

/* Also what gives an upload up. */
void upload_end(struct upload *upload);
