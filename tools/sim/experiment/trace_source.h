/* A trace as the simulator's requests, with times counted from its first. It can be read twice: a
 * file by opening it again, and a pipe through a copy in a temporary file. */
#pragma once

#include <sys/types.h>

#include "tools/sim/sim.h"

struct sim_feed;

/* `path` and `settings` outlive the feed. */
int sim_feed_open(const char *path, const struct trace_settings *settings, bool is_read_twice,
                  struct sim_feed **feed);

/* NULL is allowed. */
void sim_feed_close(struct sim_feed *feed);

/* Returns how many requests it stored, which is `capacity` until the trace ends, or an error.
 * Shows progress, and at the end of the first pass prints the trace's notes. */
ssize_t sim_feed_read(struct sim_feed *feed, struct sim_request *requests, size_t capacity);

/* After the first pass. The second has as many requests, also from a log that has grown since. */
int sim_feed_rewind(struct sim_feed *feed);

/* Valid until the feed is rewound or closed. */
const char *sim_feed_name(const struct sim_feed *feed);

struct trace_traits sim_feed_traits(const struct sim_feed *feed);

/* Whether a request so far had a TTL. */
bool sim_feed_saw_ttls(const struct sim_feed *feed);
