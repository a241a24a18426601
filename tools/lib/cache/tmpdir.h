/* A temporary directory that is removed with its contents however the process ends, even by a crash
 * or `kill -9`. It is made in $TMPDIR, or else in the first of /var/tmp and /tmp that is on a
 * disk. */
#pragma once

#include <stdbool.h>

struct tmpdir;

/* Forks, so it is best called before threads are started. */
int tmpdir_new(struct tmpdir **tmpdir);

/* Returns once the directory is gone. NULL is allowed. */
void tmpdir_free(struct tmpdir *tmpdir);

const char *tmpdir_path(const struct tmpdir *tmpdir);

/* Whether its files live in DRAM (tmpfs), where results say nothing about flash. */
bool tmpdir_is_in_memory(const struct tmpdir *tmpdir);
