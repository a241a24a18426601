#include "edge/net/buffer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

enum { LEAST_CAPACITY = 512, KEPT_CAPACITY = 64 * 1024 };

void buffer_free(struct buffer *buffer)
{
    /* A request frees several buffers that it never used. */
    if (buffer->data) {
        memory_quota_return(buffer->capacity);
        free(buffer->data);
    }
    *buffer = (struct buffer){0};
}

static void grow(struct buffer *buffer, size_t needed)
{
    size_t capacity = MAX(needed, MAX(2 * buffer->capacity, LEAST_CAPACITY));
    char *data = realloc(buffer->data, capacity);

    buffer->has_failed = !data;
    if (data) {
        memory_quota_take(capacity - buffer->capacity);
        buffer->data = data;
        buffer->capacity = capacity;
    }
}

char *buffer_reserve(struct buffer *buffer, size_t size)
{
    if (!buffer->has_failed && (!buffer->data || size > buffer->capacity - buffer->size))
        grow(buffer, buffer->size + size);
    return buffer->has_failed ? NULL : buffer->data + buffer->size;
}

void buffer_append(struct buffer *buffer, const void *data, size_t size)
{
    char *room = size ? buffer_reserve(buffer, size) : NULL;

    if (room) {
        memcpy(room, data, size);
        buffer->size += size;
    }
}

void buffer_append_text(struct buffer *buffer, const char *text)
{
    buffer_append(buffer, text, strlen(text));
}

char *write_number(char *to, uint64_t number)
{
    char *end = to + 1;

    for (uint64_t rest = number / 10; rest; rest /= 10)
        end++;
    for (char *digit = end; digit > to; number /= 10)
        *--digit = (char)('0' + number % 10);
    return end;
}

void buffer_append_number(struct buffer *buffer, uint64_t number)
{
    char *room = buffer_reserve(buffer, NUMBER_DIGITS);

    if (room)
        buffer->size += (size_t)(write_number(room, number) - room);
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    int size = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);

    char *room = size > 0 ? buffer_reserve(buffer, (size_t)size + 1) : NULL;
    if (!room)
        return;

    va_start(arguments, format);
    (void)vsnprintf(room, (size_t)size + 1, format, arguments);
    va_end(arguments);
    buffer->size += (size_t)size;
}

const char *buffer_string(struct buffer *buffer)
{
    char *end = buffer_reserve(buffer, 1);

    if (!end)
        return NULL;
    *end = '\0';
    return buffer->data;
}

static void shrink(struct buffer *buffer)
{
    size_t capacity = MAX(buffer->size, LEAST_CAPACITY);
    char *data = realloc(buffer->data, capacity);

    if (data) {
        memory_quota_return(buffer->capacity - capacity);
        buffer->data = data;
        buffer->capacity = capacity;
    }
}

void buffer_consume(struct buffer *buffer, size_t size)
{
    if (size == buffer->size && !buffer->has_failed) {
        buffer_free(buffer);
    } else if (size) {
        buffer->size -= size;
        memmove(buffer->data, buffer->data + size, buffer->size);
        if (buffer->capacity > KEPT_CAPACITY && buffer->size < buffer->capacity / 4)
            shrink(buffer);
    }
}
