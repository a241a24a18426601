/* A queue of bytes to send. Short runs are copied together, and long ones stay in their chunks. It
 * starts as {0}. When memory runs out it sets `has_failed`, as a buffer does. */
#pragma once

#include <stdbool.h>
#include <sys/uio.h>

#include "edge/net/chunk.h"

/* Up to this size, output_share copies too. */
enum { OUTPUT_LONGEST_COPIED_BYTES = 2048 };

struct output {
    struct output_run *first;
    struct output_run *last;
    size_t size;
    bool has_failed;
};

void output_free(struct output *output);

void output_copy(struct output *output, const void *data, size_t size);

/* Adds bytes that lie in `chunk`, which it holds for as long as it needs them. */
void output_share(struct output *output, struct chunk *chunk, const void *data, size_t size);

/* Describes the front in up to `capacity` vectors, and returns how many. They stay valid, whatever
 * is added, until their bytes are consumed. */
size_t output_peek(const struct output *output, struct iovec *vectors, size_t capacity);

/* If the first or second run is a long one in a memfd arena, sends one burst of it with sendfile,
 * as far as the non-blocking `socket` takes it. Returns whether it sent anything. */
bool output_send_file(struct output *output, int socket);

/* These take up to `size` bytes from the front; the last two return how many. */
void output_consume(struct output *output, size_t size);
size_t output_read(struct output *output, void *to, size_t size);
size_t output_move(struct output *output, struct output *to, size_t size);
