/* Reads a trace as the simulator's requests, with times counted from the first request. It can be
 * read twice: a file is opened again, and a pipe is copied to a temporary file. */
#pragma once

#include <sys/types.h>

#include "tools/sim/sim.h"

struct trace_source;

/* `paths` and `settings` outlive the source. */
int trace_source_open(const char *const *paths, size_t path_count,
                      const struct trace_settings *settings, bool is_read_twice,
                      struct trace_source **source);

/* NULL is allowed. */
void trace_source_close(struct trace_source *source);

/* Returns how many requests it stored, which is `capacity` until the trace ends, or an error.
 * Shows progress, and at the end of the first pass prints the trace's notes. */
ssize_t trace_source_read(struct trace_source *source, struct sim_request *requests,
                          size_t capacity);

/* Starts the second pass. It yields as many requests as the first, even from a log that has grown
 * since. */
int trace_source_rewind(struct trace_source *source);

/* Valid until the source is rewound or closed. */
const char *trace_source_name(const struct trace_source *source);

struct trace_traits trace_source_traits(const struct trace_source *source);

/* Whether a request so far had a TTL. */
bool trace_source_saw_ttls(const struct trace_source *source);
