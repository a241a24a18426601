/* Writes a report's file so that it appears whole or not at all. A path that names a pipe or a
 * terminal is written directly, and a block device is refused. */
#pragma once

#include <stddef.h>

/* Tells whether report_file_write is likely to succeed, and changes nothing. */
int report_file_check(const char *path);

int report_file_write(const char *path, const void *data, size_t size);
