/* Streaming decompression of gzip, zstd, xz and bzip2. A file may hold several streams in a row, as
 * after `cat a.gz b.gz`.
 *
 * Each library is called directly. libarchive 3.6 does not check gzip's CRC, stops in silence at
 * padding between gzip members, and refuses zstd's long windows. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { COMPRESSION_MAGIC_BYTES = 10 };

struct decompressor;

/* A decompressor advances each pointer, and lowers its count, by the bytes that it used. */
struct transfer {
    const uint8_t *input;
    size_t input_left;
    uint8_t *output;
    size_t output_left;
};

/* `start` has the data's first COMPRESSION_MAGIC_BYTES, or all if there are fewer. Stores NULL if
 * the data is not compressed. -EINVAL: it is packed in a way that cannot be read. */
int decompressor_new(const uint8_t *start, size_t size, struct decompressor **decompressor);

/* NULL is allowed. */
void decompressor_free(struct decompressor *decompressor);

int decompressor_run(struct decompressor *decompressor, struct transfer *transfer);

/* Whether a stream has begun and not ended, so that the data must not end here. */
bool decompressor_is_inside_stream(const struct decompressor *decompressor);
