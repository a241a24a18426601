/* Maps host names, and the patterns "*.example.com" and "*", to numbers. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct hosts;

/* -EINVAL: `name`, which is in lower case, is neither a host name nor a pattern. */
int host_check(const char *name);

/* `*hosts` starts as NULL. -EINVAL: host_check refuses `name`, or it is there already. */
int hosts_add(struct hosts **hosts, const char *name, size_t number);
void hosts_free(struct hosts *hosts);

/* Returns -ENOMEM or 0. `*copy` starts as NULL, and is the caller's to free in either case. */
int hosts_copy(const struct hosts *hosts, struct hosts **copy);

/* `name` is in lower case. The name itself wins, and then the longest pattern. */
bool hosts_find(const struct hosts *hosts, const char *name, size_t size, size_t *number);
