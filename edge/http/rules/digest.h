/* SHA-256, to shorten a client's text in a key in such a way that no client can make two collide.
 */
#pragma once

#include "edge/net/string_view.h"

enum { DIGEST_BYTES = 32 };

/* Hashes the concatenation of `count` parts, and writes the first `size` bytes of the digest.
 * Returns false when out of memory. */
bool digest_of(const struct string_view *parts, size_t count, uint8_t *digest, size_t size);
