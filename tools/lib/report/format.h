/* Numbers as short text for people. The text is returned by value, so it needs no freeing, and
 * `cell_bytes(n).text` can be an argument of printf. */
#pragma once

/* The text of a table's cell, or a phrase. Longer text is cut off. */
struct cell {
    char text[320];
};

struct cell cell_printf(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Adds to the end of the text. */
void cell_append(struct cell *cell, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* As fio writes them: "56.7k" for a count, "12.3GiB" for bytes, "13.2GB" for decimal bytes. */
struct cell cell_count(double count);
struct cell cell_bytes(double bytes);
struct cell cell_decimal_bytes(double bytes);

/* "350ns", "12.3us" or "4.20s". */
struct cell cell_latency(double nanoseconds);

/* "2.50 hours", "3.1 days" or "12.0 years". */
struct cell cell_years(double years);
