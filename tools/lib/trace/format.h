/* The interface of a trace format. A format only finds the columns in its lines. record.c reads
 * their text, and the modules above it do what is the same for all formats. */
#pragma once

#include "tools/lib/trace/column_map.h"
#include "tools/lib/trace/record.h"
#include "tools/lib/trace/sniff.h"

/* What a format's `next` returns, besides an error whose message has the file and line. */
enum {
    FORMAT_END,
    FORMAT_RECORD,
    FORMAT_MALFORMED, /* the error message says why, without the place */
};

/* What --columns can say about a format. */
enum column_choices { COLUMNS_FIXED, COLUMNS_HOST_ONLY, COLUMNS_BY_NAME, COLUMNS_ANY };

struct trace_input {
    const struct trace_format *format;
    struct text_reader *text;
    const struct trace_settings *settings;
    struct column_map columns;
    struct trace_traits traits; /* begins as the format's own */
    struct record_reader records;
};

struct trace_format {
    struct trace_traits traits;
    const char *other_names[3];
    enum column_choices column_choices;
    bool is_log;        /* other output is often mixed into it */
    bool is_unordered;  /* its rows come in no particular order */
    const void *detail; /* for functions that several formats share */

    /* Returns the index of the first sniffed line that is in this format, or their count if none
     * is. NULL for a binary format. */
    size_t (*find_start)(const struct trace_format *format, const struct trace_input *input,
                         struct sniff *sniff);

    /* Called with the text at that first line. The parser is one allocation, which the caller
     * frees, also after a failure. */
    int (*start)(struct trace_input *input, struct sniff *sniff, void **parser);

    /* Frees what else the parser holds; may be NULL. */
    void (*stop)(void *parser);

    /* The record is empty at the first call, and afterwards as the last call left it. */
    int (*next)(void *parser, struct record *record);

    /* A binary format has these two in place of `next`. They return what trace_next and trace_read
     * do, with the records' own times. `read` returns -EAGAIN at a record that needs `next_row`. */
    int (*next_row)(void *parser, struct trace_row *row);
    int (*read)(void *parser, struct trace_event *events, size_t capacity);

    /* May be NULL. */
    void (*add_notes)(const void *parser, const char *file, struct notes *notes);
};

extern const struct trace_format access_log_format, haproxy_format, s3_format, squid_format;
extern const struct trace_format csv_format, json_format, key_list_format, w3c_format;
extern const struct trace_format alibaba_format, ibm_format, meta_block_format, meta_cdn_format;
extern const struct trace_format msr_format, oracle_general_format, tencent_format, twitter_format;

/* Returns 1 if the input's first bytes are in this format, 0 if not, or an error. */
int oracle_general_recognize(struct text_reader *text);
