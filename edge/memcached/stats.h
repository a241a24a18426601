/* The replies to `stats` and `version`. */
#pragma once

#include "edge/memcached/service.h"

/* Appends the whole answer to `version` or to one of the forms of `stats`. */
void stats_answer(struct memcached *service, enum verb verb, struct buffer *answer);
