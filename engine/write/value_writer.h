/* Stores one value of any size, which may arrive in parts.
 *
 * A value that fits one record is set like any other. Admission decides on a larger one as soon as
 * it outgrows a record. If it is admitted, its fragments go to the log as they arrive, and its
 * manifest makes it visible at the end. If it is refused, it is gathered for a stay in the DRAM
 * tier, for as long as it fits there. */
#pragma once

#include "engine/write/fragment_writer.h"

struct value_writer {
    struct write_path *path;
    struct record record; /* the key, which the caller keeps, with its hash and expiry */
    struct set_terms terms;
    uint64_t size;
    int error;

    enum {
        VALUE_WRITER_SMALL,
        VALUE_WRITER_ADMITTED,
        VALUE_WRITER_REFUSED, /* and gathered for the DRAM tier */
        VALUE_WRITER_DROPPED,
    } state;
    enum admission_decision decision; /* once it is no longer small */

    /* What has not gone to the log: the whole value, or less than a fragment if it is admitted. */
    uint8_t *staged;
    uint32_t staged_size;
    uint32_t staged_capacity;
    uint64_t charged_bytes; /* of a refused value, against the DRAM tier */

    struct fragment_writer fragments;
};

void value_writer_begin(struct value_writer *writer, struct write_path *path,
                        const struct record *record, struct set_terms terms);

/* `is_last` spares a copy of a large value's end. */
int value_writer_append(struct value_writer *writer, const uint8_t *data, size_t size,
                        bool is_last);

/* Publishes the value, or after a failure removes the key's older one. It may return SET_DROPPED.
 */
int value_writer_commit(struct value_writer *writer);

/* Frees what the writer holds. Without a commit, this gives the value up. */
void value_writer_end(struct value_writer *writer);
