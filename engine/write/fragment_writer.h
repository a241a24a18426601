/* Writes a large value to the log as fragments, and builds the manifest that lists them. The caller
 * appends the manifest last, which makes the value visible. All of it goes to one stream of one
 * partition, so that the manifest follows its fragments to the devices. */
#pragma once

#include "engine/write/flash_insert.h"

struct fragment_writer {
    struct write_path *path;
    uint32_t expiry;
    uint64_t known_bytes; /* of the value so far; the caller raises it as it learns of more */
    unsigned partition;
    unsigned stream;
    bool is_huge;

    uint8_t *manifest;   /* its bytes so far */
    uint64_t *sequences; /* of each run's segment */
    uint32_t run_count;
    uint32_t run_capacity;
    uint32_t segment_count; /* that hold its runs */
    uint64_t written_bytes; /* in those runs */
    struct fragment_run last_run;
    uint32_t last_run_end; /* where a fragment must start to continue that run; 0 if none can */
    bool is_published;     /* set it once the manifest is in the index, which then owns the runs */
};

/* The caller holds no lock, here or in the calls below. */
void fragment_writer_begin(struct fragment_writer *writer, struct write_path *path, uint32_t expiry,
                           uint64_t known_bytes);

/* Writes one fragment from the front of `data`, and returns its size or an error. */
int fragment_writer_write(struct fragment_writer *writer, const uint8_t *data, size_t size);

/* Reports whether none of its fragments has been evicted. */
bool fragment_writer_is_intact(const struct fragment_writer *writer);

/* Describes the fragments so far as a manifest, whose bytes belong to the writer. */
struct record fragment_writer_manifest(struct fragment_writer *writer, const struct record *key);

/* Prepares the stream for that manifest. On success it returns 0 with `*partition` locked. */
int fragment_writer_prepare(struct fragment_writer *writer, const struct record *manifest,
                            struct log_partition **partition);

/* It may be called on a writer that is all zero. */
void fragment_writer_end(struct fragment_writer *writer);
