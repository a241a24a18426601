/* The job keys that `weir bench` acts on. One table drives parsing and the flags. */
#pragma once

#include <stddef.h>

#include "bench/job/job.h"

struct job_key;

/* Finds a key by its name or alias; NULL when there is none. */
const struct job_key *job_key_find(const char *name);

/* `value` is NULL for a key that stands alone, and must outlive the job.
 * Returns 0, or a negative errno with the cause; the caller adds the file and line. */
int job_key_apply(const struct job_key *key, struct job *job, const char *value);

/* Whether the key means something with no value, as time_based does. */
bool job_key_is_switch(const struct job_key *key);

/* Whether the key is bs, bsrange or bssplit. */
bool job_key_sets_sizes(const struct job_key *key);

/* Lists the keys' names and then their aliases; NULL past the last. */
const char *job_key_name(size_t index);
size_t job_key_name_count(void);
