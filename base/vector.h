/* Memory for arrays that grow. A large array is mapped in huge pages, which saves TLB misses. A
 * small one comes from malloc, so that a hundred small arrays do not take a huge page each. The
 * caller keeps the size, and passes it back. */
#pragma once

#include <stddef.h>

/* Returns zeroed memory, or NULL when out of memory. */
void *vector_new(size_t bytes);

/* Returns an array with the old one's bytes followed by zeroes, and frees the old one, which may be
 * NULL. When out of memory, it returns NULL and leaves the old one as it is. */
void *vector_grow(void *old, size_t old_bytes, size_t new_bytes);

void vector_free(void *vector, size_t bytes);
