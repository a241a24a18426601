/* One way of writing a trace. A format only parses: what its rows mean together, such as the clock
 * and the TTL of a fill, is the same for all and is left to trace.c. */
#pragma once

#include "tools/lib/trace/sniff.h"
#include "tools/lib/trace/trace_types.h"

/* A request with the row's own time and TTL. */
struct trace_row {
    struct trace_request request;
    bool has_time;
    bool is_dated;   /* the time was a date, and so is in seconds whatever the settings say */
    bool lacks_size; /* the row's size may not be the object's: an earlier row knows better */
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

    /* Returns the first of the opening lines that is in this format, or their count. NULL for a
     * binary format. */
    size_t (*find_start)(struct sniff *sniff, const struct trace_settings *settings);

    /* Called with the text at that line. The parser is one allocation, which the caller
     * frees, also after a failure. */
    int (*start)(struct trace_input *input, struct sniff *sniff, void **parser);

    /* As trace_next. The row begins as a get of the default size. */
    int (*next)(void *parser, struct trace_row *row);

    /* As trace_read, but with the records' own times. Only a format of nothing but gets without
     * TTLs may have it. */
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
