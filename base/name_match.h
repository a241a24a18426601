/* Matches names that people type, such as options. Letter case is ignored, and '-' equals '_'. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

bool name_equals(const char *a, const char *b);

/* Returns the listed name that `typed` most likely meant, or NULL when none is close.
 * `name_at` gives the list, and NULL past its end. */
const char *name_nearest(const char *typed, const char *(*name_at)(size_t index));

/* Returns -EINVAL, with a message that `typed` is an unknown `kind`, and suggests the nearest
 * name. */
int name_refuse(const char *kind, const char *typed, const char *(*name_at)(size_t index));
