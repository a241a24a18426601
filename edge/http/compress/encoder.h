/* Compresses one body with zlib, Brotli or zstd. The libraries allocate for themselves, so an
 * encoder reserves the most that its library takes from the memory quota. An encoder may move
 * between threads, but only one may use it at a time. */
#pragma once

#include "edge/http/compress/coding.h"

/* No call may bring more input than this, which bounds its time and the encoder's memory. */
enum { ENCODER_STEP_BYTES = 128 * 1024 };

struct encoder;

/* It is quick. `length` is that of the body, or UNKNOWN_LENGTH. Returns NULL if encoders have a
 * quarter of buffer_memory already, or memory is short. */
struct encoder *encoder_new(enum coding coding, uint64_t length);

/* NULL is allowed. */
void encoder_free(struct encoder *encoder);

enum encoder_mode {
    ENCODE_MORE,
    ENCODE_FLUSH, /* the output must let a client decode all input so far */
    ENCODE_FINISH,
};

/* Appends output to `to`. It takes milliseconds, so it is not for an event loop. Returns false when
 * out of memory. */
bool encoder_run(struct encoder *encoder, struct string_view input, enum encoder_mode mode,
                 struct buffer *to);
