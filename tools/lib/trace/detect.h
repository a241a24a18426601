/* Chooses a trace's format, by the settings or else by how the trace begins, and starts it. */
#pragma once

#include "tools/lib/trace/format.h"

struct detection {
    const struct trace_format *format;
    void *parser;       /* for free() */
    size_t title_lines; /* skipped before the format's first */
    char first_title[64];
};

/* -EINVAL: the trace is empty or could be read in two ways; the message names the flag to use. */
int detect_format(struct trace_input *input, struct detection *detection);
