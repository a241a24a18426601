/* The words of an answer. */
#pragma once

#include "edge/memcached/rules.h"

/* A key, an opaque token, and each flag with the longest number. */
enum { REPLY_MAX_LINE_BYTES = 512 };

/* An answer is a line, data and an ending, any of which may be empty. */
struct reply {
    size_t line_size;
    struct string_view data;
    struct string_view ending;
};

/* Writes the line to `line`, with its end. `decision` counts only if the command has a key and no
 * saying; the data points into it. */
struct reply reply_compose(const struct command *command, const struct decision *decision,
                           char *line);
