/* Chooses a file's format, by the settings or else by how the file begins, and starts it. */
#pragma once

#include "tools/lib/trace/format.h"

struct detection {
    void *parser;
    size_t title_lines; /* skipped before the format's first */
    char first_title[64];
};

/* `input` has its text and settings, and `sniff` starts zeroed. Call detection_free afterwards,
 * also after a failure. -ENODATA: the file is empty. -EINVAL: it could be read in two ways, and the
 * message names the flag to use. */
int detect_format(struct trace_input *input, struct sniff *sniff, struct detection *detection);

void detection_free(const struct trace_input *input, struct detection *detection);

/* The name of each format, and NULL past the last. */
const char *detect_format_name(size_t index);
