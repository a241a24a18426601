/* A trace as the simulator's requests, with times counted from its first. It can be read twice: a
 * file by opening it again, and a pipe through a copy in a temporary file. */
#pragma once

#include <sys/types.h>

#include "tools/sim/sim.h"

struct trace_source;

/* `path` and `settings` outlive the feed. */
int trace_source_open(const char *path, const struct trace_settings *settings, bool is_read_twice,
                      struct trace_source **source);

/* NULL is allowed. */
void trace_source_close(struct trace_source *source);

/* Returns how many requests it stored, which is `capacity` until the trace ends, or an error.
 * Shows progress, and at the end of the first pass prints the trace's notes. */
ssize_t trace_source_read(struct trace_source *source, struct sim_request *requests,
                          size_t capacity);

/* After the first pass. The second has as many requests, also from a log that has grown since. */
int trace_source_rewind(struct trace_source *source);

/* Valid until the feed is rewound or closed. */
const char *trace_source_name(const struct trace_source *source);

struct trace_traits trace_source_traits(const struct trace_source *source);

/* Whether a request so far had a TTL. */
bool trace_source_saw_ttls(const struct trace_source *source);
