/* SHA-256, for where a short stand-in for a client's text must be one that no other text has. */
#pragma once

#include "edge/net/string_view.h"

enum { DIGEST_BYTES = 32 };

/* Of `count` parts end to end; keeps the first `size` bytes. Returns false when out of memory. */
bool digest_of(const struct string_view *parts, size_t count, uint8_t *digest, size_t size);
