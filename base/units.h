/* Numbers as people write them. A parser returns 0, or -EINVAL with a message that gives the cause;
 * its caller adds the place. None depends on the locale. */
#pragma once

#include <stdint.h>

/* A whole number, digits only. */
int parse_count(const char *text, uint64_t *count);

/* A decimal such as "0.25", with no sign or exponent. */
int parse_decimal(const char *text, double *number);

/* Bytes, such as "4096", "64k" or "1.5 GiB": k, m, g and t are powers of 1,024. */
int parse_size(const char *text, uint64_t *bytes);

struct size_text {
    char text[24];
};

/* Bytes for a message, such as "1.5 GiB": `printf("%s", format_size(bytes).text)`. */
struct size_text format_size(uint64_t bytes);
