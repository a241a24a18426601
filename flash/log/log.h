/* The log consists of streams of records, each of which fills one segment after another. The
 * segments lie on a volume or, without one, in DRAM. The log does not know the index, and its owner
 * decides what to reclaim.
 *
 * So that threads can append in parallel, the streams exist once in each partition. A thread locks
 * the first partition that is free, so the others stay empty until threads contend. Any key may go
 * to any partition, and their number is not stored.
 *
 * The table lock guards the segment table, and is held briefly when a segment is opened, sealed or
 * freed. Locks are taken in the order: a partition's, the table's, the index's, the journal's. */
#pragma once

#include "flash/journal/journal.h"
#include "flash/log/segment_iterator.h"
#include "flash/log/segment_table.h"

enum { LOG_MAX_STREAMS = 14, LOG_MAX_PARTITIONS = 64 };

/* Called under the table lock when a segment has been opened or sealed, or is free again. */
struct log_observer {
    void (*changed)(void *context, const struct segment *segment);
    void *context;
};

struct log_config {
    struct env *env;
    struct segment_table *table;
    unsigned partitions;
    unsigned streams;     /* in each partition */
    uint32_t max_records; /* in a segment, so that one is never much of the index */
    struct log_observer observer;

    /* These are unset for a log in DRAM. */
    struct volume *volume;
    struct journal *journal;
    struct device_writer *writer;
    unsigned spare_buffers; /* the writer's, beyond one for each stream of each partition */
};

struct log;
struct log_partition;

/* The memory that each stream takes, beside its write buffer. */
size_t log_stream_bytes(struct geometry geometry);

int log_new(const struct log_config *config, struct log **result);
void log_free(struct log *log);

/* Locks the first free partition, or waits for one. */
struct log_partition *log_lock(struct log *log);

/* Locks the partition with this number. */
struct log_partition *log_lock_number(struct log *log, unsigned number);

unsigned log_partition_number(const struct log_partition *partition);
void log_unlock(struct log_partition *partition);

/* ---- Under a partition's lock ---- */

/* Makes sure that a stream can take a record of this record_size, leaving `spare_segments` free. It
 * waits for write buffers here, so that the append need not. -ENOSPC: reclaim a segment first.
 * -ENODEV: no device is left. */
int log_prepare(struct log_partition *partition, unsigned stream_number, uint32_t size,
                unsigned spare_segments);

/* The largest record_size that a stream with an open segment can take as it stands. */
uint32_t log_room(const struct log_partition *partition, unsigned stream_number);

struct appended {
    struct segment *segment;
    struct span span;
};

/* Adds a record to a prepared stream. It may be read from now on. `kind` is BYTES_VALUE or
 * BYTES_REINSERTED, and tells how its bytes are counted. */
struct appended log_append(struct log_partition *partition, unsigned stream_number,
                           const struct record *record, enum byte_kind kind);

/* ---- Holding no lock of the log ---- */

void log_lock_table(struct log *log);
void log_unlock_table(struct log *log);

/* How many more segments could be opened. */
uint64_t log_free_segments(struct log *log);

/* Submits what waits in write buffers, with a summary. Streams go on in the same segments. */
void log_flush(struct log *log);

/* Tells the journal of the summaries and seals that have been written by now. Unless `waits` is
 * set, it passes over the partitions that are in use. */
void log_commit_written(struct log *log, bool waits);

/* ---- For the one thread at a time that may free segments, holding no lock of the log ---- */

/* Closes a segment to further records, if it is open. */
void log_seal(struct log *log, struct segment *segment);

/* Seals a segment on flash, and waits until it is written and the journal knows that. */
void log_finish(struct log *log, struct segment *segment);

/* Lets a stream go on in a segment that was open when the cache was closed, if it can. After a
 * crash it cannot, because nobody knows which writes were under way. */
void log_resume(struct log *log, struct segment *segment);

/* Describes a segment in the journal. The journal needs nothing about it from before `since`. */
void log_describe(struct log *log, struct segment *segment, uint64_t since);

/* The view stays valid until the next call. */
struct segment_view log_view(struct log *log, const struct segment *segment);

/* Visits the records in a view of a segment; see segment_iterate. */
int log_iterate(struct log *log, const struct segment *segment, const struct segment_view *view,
                record_visitor *visit, void *context);

/* Reads one record from flash, and returns the outcome. */
int log_read(struct log *log, const struct segment *segment, struct span span,
             struct stripe_read *stripe_read);

/* The source and the queue for that thread's own reads. The queue is NULL for a log in DRAM. */
struct read_source log_source(const struct log *log);
struct io_queue *log_queue(const struct log *log);

/* Seals a segment and tells the journal that it is free. The caller commits the journal, takes the
 * segment's records out of the index, and then releases it. */
void log_begin_release(struct log *log, struct segment *segment);
void log_release(struct log *log, struct segment *segment);
