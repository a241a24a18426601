/* Arrays that grow. A large one is in huge pages; a small one is on the heap, so that a hundred
 * miniature caches do not take a huge page each. */
#pragma once

#include <stddef.h>

/* Zeroed; NULL when out of memory. */
void *vector_new(size_t bytes);

/* Returns an array with the old one's bytes and then zeroes, and frees the old one, which may be
 * NULL. Out of memory, it returns NULL and leaves the old one as it is. */
void *vector_grow(void *old, size_t old_bytes, size_t new_bytes);

void vector_free(void *vector, size_t bytes);
