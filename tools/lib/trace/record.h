/* A record is the text of a line's columns, as a format found them. This turns it into a row, in
 * the same way for every format. */
#pragma once

#include <string.h>

#include "engine/weir.h"
#include "tools/lib/trace/columns.h"
#include "tools/lib/trace/csv.h"
#include "tools/lib/trace/times.h"

enum { TRACE_MAX_REPEATS = 1000000 };

struct record {
    struct csv_field fields[COLUMN_COUNT]; /* of length 0 where there is none */
    bool key_is_request_line;              /* as "GET /a HTTP/1.1" */
    bool may_be_stray;                     /* if it is malformed, it is not a damaged row */
    uint64_t line;
};

/* A request with the row's own time, size and TTL. */
struct trace_row {
    struct trace_request request;
    uint64_t key_id;
    uint32_t nanoseconds;
    uint32_t repeats;
    bool has_time;
    bool keeps_ttl;  /* a set that leaves the expiry as it is */
    bool lacks_size; /* a get whose value_bytes are at most a part of the object */
    bool size_is_blank;

    const char *file;
    uint64_t line;
};

/* Starts zeroed, but for times.settings and what the format knows. */
struct record_reader {
    struct times times;
    bool has_sizes;
    const char *operations; /* the format's own, as for --ops */
    unsigned sector_shift;  /* sizes are in units of 2 to this power */
    uint64_t skipped_rows;
    char key[WEIR_MAX_KEY_SIZE + 1];
};

/* Returns 1 with the row, 0 if the record is no request to a cache, or what times_read does. The
 * key may point into the record or the reader. The caller adds the file and line to a message. */
int record_read(struct record_reader *reader, const struct record *record, struct trace_row *row);

/* The record's time, joined to its date if it is only a time of day. May be NULL. */
const char *record_time(const struct record *record, char joined[static 128]);

static inline void record_set(struct record *record, enum column column, const char *text)
{
    record->fields[column] = (struct csv_field){text, text ? strlen(text) : 0};
}
