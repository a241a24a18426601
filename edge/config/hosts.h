/* Maps host names, and patterns such as "*.example.com", to numbers. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct hosts;

/* `*hosts` starts as NULL. -EINVAL: no host name or pattern, or one that is there already. */
int hosts_add(struct hosts **hosts, const char *name, size_t number);
void hosts_free(struct hosts *hosts);

/* `name` is in lower case. The name itself wins, and then the longest pattern. */
bool hosts_find(const struct hosts *hosts, const char *name, size_t size, size_t *number);
