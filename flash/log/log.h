/* The log: streams of records, each filling one segment after another.
 *
 * The segments lie on a volume or, without one, in DRAM. The log does not know the index: its owner
 * decides what to reclaim, and holds one lock over every call here, the log's lock. */
#pragma once

#include "flash/journal/journal.h"
#include "flash/log/readahead.h"
#include "flash/log/segment_iterator.h"
#include "flash/log/segment_table.h"

enum { LOG_MAX_STREAMS = 14 };

/* Called once a segment has been opened or sealed, and once it is free again. */
struct log_observer {
    void (*changed)(void *context, const struct segment *segment);
    void *context;
};

struct log_config {
    struct env *env;
    struct segment_table *table;
    unsigned streams;
    uint32_t max_records; /* in a segment, so that one is never much of the index */

    struct log_observer observer;

    /* Either these three, or `memory`. */
    struct volume *volume;
    struct journal *journal;
    struct device_writer *writer;
    uint8_t *memory;
};

struct log;

size_t log_stream_bytes(struct geometry geometry);

int log_new(const struct log_config *config, struct log **result);
void log_free(struct log *log);

/* Makes sure that a stream can take a record of this record_size, leaving `spare_segments` free.
 * -ENOSPC: reclaim a segment first. -ENODEV: no device is left. */
int log_prepare(struct log *log, unsigned stream_number, uint32_t size, unsigned spare_segments);

/* The largest record_size that a prepared stream can take as it stands. */
uint32_t log_room(const struct log *log, unsigned stream_number);

struct appended {
    struct segment *segment;
    struct span span;
};

/* Adds a record to a prepared stream. It may be read from now on. */
struct appended log_append(struct log *log, unsigned stream_number, const struct record *record);

/* The same for a record from a segment that is being evicted; its bytes are counted apart. */
struct appended log_reinsert(struct log *log, unsigned stream_number, const struct record *record);

/* Submits what waits in buffers, with a summary. Streams go on in the same segments. */
void log_flush(struct log *log);

/* Closes a segment to further records, if it is open. */
void log_seal(struct log *log, struct segment *segment);

/* Seals a segment on flash, and waits until it is written and settled. */
void log_finish(struct log *log, struct segment *segment);

/* Tells the journal of summaries and seals that have been written by now. */
void log_commit_written(struct log *log);

/* Lets a stream go on in a segment that was open when the cache was closed, if it can. After a
 * crash it cannot: nobody knows which writes were under way. */
void log_resume(struct log *log, struct segment *segment);

/* The oldest sealed segment, or else the oldest open one; NULL if there is none. */
struct segment *log_oldest(const struct log *log);

/* See segment_iterate. */
int log_iterate(struct log *log, const struct segment *segment, record_visitor *visit,
                void *context);

/* Fetches one record from flash, and returns the outcome. */
int log_read(struct log *log, const struct segment *segment, struct span span,
             struct stripe_read *stripe_read);

/* For reading many records from flash; the caller closes it. */
struct readahead log_readahead(const struct log *log, const struct segment *segment);

/* Frees a segment that the journal has retired and the index no longer reaches. */
void log_release(struct log *log, struct segment *segment);

/* The queue for upkeep under the log's lock; NULL in DRAM. */
struct io_queue *log_queue(const struct log *log);
