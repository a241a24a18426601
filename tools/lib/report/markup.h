/* Text inside HTML and SVG. */
#pragma once

#include <stdio.h>

/* Writes `text`, or nothing for NULL, so that it stays text in an element or a quoted attribute.
 * Bytes that are not UTF-8, and control characters other than tab and newline, become U+FFFD. */
void markup_write_text(FILE *out, const char *text);

/* Writes <tag>text</tag>. */
void markup_write_element(FILE *out, const char *tag, const char *text);
