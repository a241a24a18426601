/* A growable byte buffer, counted in the memory quota. It starts as {0}. When memory runs out it
 * sets `has_failed` and ignores further appends, so one check can follow many appends. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct buffer {
    char *data;
    size_t size;
    size_t capacity;
    bool has_failed;
};

/* Frees the bytes, and resets the buffer to {0}. */
void buffer_free(struct buffer *buffer);

/* Returns room for `size` more bytes, which the caller then adds to `size`; NULL on failure. */
char *buffer_reserve(struct buffer *buffer, size_t size);

void buffer_append(struct buffer *buffer, const void *data, size_t size);
void buffer_append_text(struct buffer *buffer, const char *text);
void buffer_append_number(struct buffer *buffer, uint64_t number);
void buffer_printf(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Puts a NUL after the bytes, and returns them; NULL if the buffer has failed. */
const char *buffer_string(struct buffer *buffer);

/* Removes bytes from the front. A buffer that becomes empty, or nearly so, gives its memory back.
 */
void buffer_consume(struct buffer *buffer, size_t size);

enum { NUMBER_DIGITS = 20 };

/* Writes a number in decimal, with no NUL, and returns its end. */
char *write_number(char *to, uint64_t number);
