/* Formats the replies of the text protocol. */
#pragma once

#include "edge/memcached/rules.h"

/* This fits a key, an opaque token, and every flag with its longest number. */
enum { REPLY_MAX_LINE_BYTES = 512 };

/* An answer is a line, data and an ending, any of which may be empty. */
struct reply {
    size_t line_size;
    struct string_view data;
    struct string_view ending;
};

/* Writes the reply's first line to `line`. `decision` is read only if the command has a key and no
 * fixed reply. The reply's data points into the decision's item. */
struct reply reply_compose(const struct command *command, const struct decision *decision,
                           char *line);
