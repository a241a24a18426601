/* The interface of a trace format. A format only parses rows. trace.c does what is the same for all
 * formats, such as keeping the clock and finding the TTL of a fill. */
#pragma once

#include "tools/lib/trace/sniff.h"
#include "tools/lib/trace/trace_types.h"

/* A request with the row's own time and TTL. */
struct trace_row {
    struct trace_request request;
    bool has_time;
    bool is_dated;   /* the time was a date, and so is in seconds whatever the settings say */
    bool lacks_size; /* the object's size is to be taken from an earlier row */
    bool keeps_ttl;  /* a set that leaves the expiry as it is */
};

struct trace_input {
    struct text_reader *text;
    struct trace_settings settings;
    struct trace_traits traits; /* begins as the format's own */
    bool repairs_sizes;         /* some rows will lack their size */
};

struct trace_format {
    struct trace_traits traits;

    /* Returns the index of the first sniffed line that is in this format, or their count if none
     * is. NULL for a binary format. */
    size_t (*find_start)(struct sniff *sniff, const struct trace_settings *settings);

    /* Called with the text at that first line. The parser is one allocation, which the caller
     * frees, also after a failure. */
    int (*start)(struct trace_input *input, struct sniff *sniff, void **parser);

    /* Reads a row, and returns what trace_next does. The row begins as a get of the default
     * size. */
    int (*next)(void *parser, struct trace_row *row);

    /* A fast path for trace_read, which gives the records' own times. Only a format that has
     * nothing but gets without TTLs may have it. */
    int (*read)(void *parser, struct trace_event *events, size_t capacity);

    /* As trace_print_notes; may be NULL. */
    void (*print_notes)(const void *parser);
};

extern const struct trace_format csv_format;
extern const struct trace_format key_list_format;
extern const struct trace_format oracle_general_format;
extern const struct trace_format twitter_format;
extern const struct trace_format access_log_format;

/* Returns 1 if the input's first bytes are in this format, 0 if not, or an error. */
int oracle_general_recognize(struct text_reader *text);
