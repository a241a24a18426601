/* What the logs with a fixed entry on each line have in common. Such a format's `detail` is a
 * struct line_log. */
#pragma once

#include "tools/lib/trace/format.h"

struct line_log {
    const char *description; /* completes "is not in" */

    /* Fills in the record, whose fields it may cut out of `line` in place. Returns false if the
     * line is no entry. */
    bool (*parse)(char *line, struct record *record);
};

size_t line_log_find_start(const struct trace_format *format, const struct trace_input *input,
                           struct sniff *sniff);
int line_log_start(struct trace_input *input, struct sniff *sniff, void **parser);
int line_log_next(void *parser, struct record *record);
void line_log_add_notes(const void *parser, const char *file, struct notes *notes);

#define LINE_LOG_FUNCTIONS                                                                         \
    .is_log = true, .column_choices = COLUMNS_HOST_ONLY, .find_start = line_log_find_start,        \
    .start = line_log_start, .next = line_log_next, .add_notes = line_log_add_notes

#define LINE_LOG_TRAITS(name)                                                                      \
    {                                                                                              \
        .format = (name), .has_times = true, .has_sizes = true, .has_writes = true,                \
        .is_http = true                                                                            \
    }

/* Cuts the next field out of `*rest`: a word, or what is in double quotes or brackets. Returns ""
 * at the line's end. */
char *line_log_take_field(char **rest);

/* Up to 12 digits, or "-" for none. */
bool line_log_is_count(const char *text);

/* A name with a dot and a letter, with or without a port. */
bool line_log_is_host_name(const char *text);
