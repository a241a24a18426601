/* Turns a source's bytes into UTF-8, by what their start says of the encoding. */
#pragma once

#include <iconv.h>
#include <stdbool.h>

#include "bench/text/source.h"

enum { DECODER_BUFFER_BYTES = 16 * 1024 };

struct decoder {
    struct source *source;
    const char *encoding; /* NULL when bytes pass unchanged */
    iconv_t converter;
    size_t held_bytes;
    char held[DECODER_BUFFER_BYTES];
};

/* The decoder starts zeroed, and does not own the source. */
int decoder_start(struct decoder *decoder, struct source *source);
void decoder_stop(struct decoder *decoder);

/* As source_read. `size` is at least DECODER_BUFFER_BYTES. */
ssize_t decoder_read(struct decoder *decoder, char *buffer, size_t size);
