/* Converts a source's bytes to UTF-8. It detects UTF-16 and UTF-32 from the first bytes. */
#pragma once

#include <iconv.h>
#include <stdbool.h>

#include "tools/lib/text/source.h"

enum { DECODER_BUFFER_BYTES = 16 * 1024 };

struct decoder {
    struct source *source;
    bool knows_encoding;
    const char *encoding; /* NULL when bytes pass unchanged */
    iconv_t converter;
    size_t held_bytes;
    char held[DECODER_BUFFER_BYTES];
};

/* A decoder starts zeroed but for its source, which it does not own. */
void decoder_stop(struct decoder *decoder);

/* Buffers the source's first `bytes` in `held`, unconverted, or all if it has fewer. Call it before
 * the first read. */
int decoder_hold(struct decoder *decoder, size_t bytes);

/* As source_read. `size` is at least DECODER_BUFFER_BYTES. */
ssize_t decoder_read(struct decoder *decoder, char *buffer, size_t size);
