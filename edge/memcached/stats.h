/* The replies to `stats` and `version`. */
#pragma once

#include "edge/memcached/service.h"

/* Appends the whole answer to `version` or to one of the forms of `stats`. */
void stats_answer(struct memcached *service, const struct command *command, struct buffer *answer);

/* A counter's sum over all workers since the start, whatever `stats reset` did. Safe from any
 * thread. */
uint64_t stats_total(struct memcached *service, enum memcached_counter kind);
