/* A temporary folder that is removed, with all in it, however the process ends: after a crash or
 * `kill -9` too. It is made in $TMPDIR, or else in the first of /var/tmp and /tmp that is on a
 * disk. */
#pragma once

#include <stdbool.h>

struct scratch;

/* Forks, so it is best called before threads are started. */
int scratch_new(struct scratch **scratch);

/* Returns once the folder is gone. NULL is allowed. */
void scratch_free(struct scratch *scratch);

const char *scratch_path(const struct scratch *scratch);

/* Whether its files live in DRAM (tmpfs), where figures say nothing about flash. */
bool scratch_is_in_memory(const struct scratch *scratch);
