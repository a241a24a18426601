/* UTF-8 decoding, for writers that must not pass on what is not a printable character. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { UTF8_INVALID = 0x110000 };

#define UTF8_REPLACEMENT "\xef\xbf\xbd"

/* Decodes the first character of a string that is not empty, and returns its length. A byte that
 * begins no valid character has length 1 and decodes as UTF8_INVALID. */
size_t utf8_decode(const char *text, uint32_t *character);

/* False for control characters and UTF8_INVALID. */
bool utf8_is_printable(uint32_t character);
