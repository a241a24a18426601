/* The keys of fio's that `weir bench` does not act on. */
#pragma once

#include <stdbool.h>

/* Whether the key has no meaning for a cache: it is about files, I/O engines, logs or the like. */
bool job_key_is_ignored(const char *name);

/* Whether the key would change the load in a way that is not supported. */
bool job_key_is_unsupported(const char *name);

/* Whether an unsupported key's value is the one that switches it off, as in fsync=0. */
bool job_value_is_off(const char *value);
