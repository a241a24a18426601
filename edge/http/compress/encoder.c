#include "edge/http/compress/encoder.h"

#define ZLIB_CONST

#include <brotli/encode.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <zlib.h>
#include <zstd.h>

#include "base/bytes.h"
#include "edge/net/memory_quota.h"

/* The first client waits for the encoder, so the levels are moderate. A window of 256 KiB keeps the
 * state small, and costs little on text. */
enum { GZIP_LEVEL = 6, ZSTD_LEVEL = 6, BROTLI_QUALITY = 5, WINDOW_BITS = 18 };

enum { OUTPUT_STEP_BYTES = 16 * 1024 };

struct encoder {
    const struct codec *codec;
    uint64_t length;
    bool has_begun;
    union {
        z_stream gzip;
        ZSTD_CCtx *zstd;
        BrotliEncoderState *brotli;
    };
};

/* One call's input and output. A step advances both. */
struct streams {
    const uint8_t *in;
    size_t in_left;
    uint8_t *out;
    size_t out_left;
};

enum step_result { STEP_FAILED, STEP_AGAIN, STEP_DONE };

struct codec {
    size_t memory_bytes;
    bool (*begin)(struct encoder *encoder);
    enum step_result (*step)(struct encoder *encoder, struct streams *io, enum encoder_mode mode);
    void (*end)(struct encoder *encoder); /* also follows a `begin` that failed */
};

static _Atomic size_t reserved_bytes; /* relaxed; by all encoders */

/* ---- gzip ---- */

static bool gzip_begin(struct encoder *encoder)
{
    enum { WITH_GZIP_HEADER = 16, MEMORY_LEVEL = 8 };

    return deflateInit2(&encoder->gzip, GZIP_LEVEL, Z_DEFLATED, MAX_WBITS + WITH_GZIP_HEADER,
                        MEMORY_LEVEL, Z_DEFAULT_STRATEGY) == Z_OK;
}

static enum step_result gzip_step(struct encoder *encoder, struct streams *io,
                                  enum encoder_mode mode)
{
    static const int modes[] = {Z_NO_FLUSH, Z_SYNC_FLUSH, Z_FINISH};
    z_stream *stream = &encoder->gzip;

    stream->next_in = io->in;
    stream->avail_in = (uInt)io->in_left;
    stream->next_out = io->out;
    stream->avail_out = (uInt)io->out_left;

    int rc = deflate(stream, modes[mode]);
    *io = (struct streams){stream->next_in, stream->avail_in, stream->next_out, stream->avail_out};
    if (rc == Z_STREAM_ERROR)
        return STEP_FAILED;
    return rc == Z_STREAM_END || io->out_left ? STEP_DONE : STEP_AGAIN;
}

static void gzip_end(struct encoder *encoder)
{
    (void)deflateEnd(&encoder->gzip);
}

/* ---- zstd ---- */

static bool zstd_begin(struct encoder *encoder)
{
    ZSTD_CCtx *context = encoder->zstd = ZSTD_createCCtx();

    return context &&
           !ZSTD_isError(ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, ZSTD_LEVEL)) &&
           !ZSTD_isError(ZSTD_CCtx_setParameter(context, ZSTD_c_windowLog, WINDOW_BITS)) &&
           !ZSTD_isError(ZSTD_CCtx_setParameter(context, ZSTD_c_hashLog, WINDOW_BITS - 1)) &&
           !ZSTD_isError(ZSTD_CCtx_setParameter(context, ZSTD_c_chainLog, WINDOW_BITS - 2)) &&
           (encoder->length == UNKNOWN_LENGTH ||
            !ZSTD_isError(ZSTD_CCtx_setPledgedSrcSize(context, encoder->length)));
}

static enum step_result zstd_step(struct encoder *encoder, struct streams *io,
                                  enum encoder_mode mode)
{
    static const ZSTD_EndDirective modes[] = {ZSTD_e_continue, ZSTD_e_flush, ZSTD_e_end};
    ZSTD_inBuffer in = {io->in, io->in_left, 0};
    ZSTD_outBuffer out = {io->out, io->out_left, 0};

    size_t unflushed = ZSTD_compressStream2(encoder->zstd, &out, &in, modes[mode]);
    *io =
        (struct streams){io->in + in.pos, in.size - in.pos, io->out + out.pos, out.size - out.pos};
    if (ZSTD_isError(unflushed))
        return STEP_FAILED;
    return io->in_left || (unflushed && mode != ENCODE_MORE) ? STEP_AGAIN : STEP_DONE;
}

static void zstd_end(struct encoder *encoder)
{
    (void)ZSTD_freeCCtx(encoder->zstd);
}

/* ---- Brotli ---- */

static bool brotli_begin(struct encoder *encoder)
{
    BrotliEncoderState *state = encoder->brotli = BrotliEncoderCreateInstance(NULL, NULL, NULL);

    return state && BrotliEncoderSetParameter(state, BROTLI_PARAM_QUALITY, BROTLI_QUALITY) &&
           BrotliEncoderSetParameter(state, BROTLI_PARAM_LGWIN, WINDOW_BITS);
}

static enum step_result brotli_step(struct encoder *encoder, struct streams *io,
                                    enum encoder_mode mode)
{
    static const BrotliEncoderOperation modes[] = {BROTLI_OPERATION_PROCESS, BROTLI_OPERATION_FLUSH,
                                                   BROTLI_OPERATION_FINISH};
    BrotliEncoderState *state = encoder->brotli;

    if (!BrotliEncoderCompressStream(state, modes[mode], &io->in_left, &io->in, &io->out_left,
                                     &io->out, NULL))
        return STEP_FAILED;
    return io->in_left || BrotliEncoderHasMoreOutput(state) ||
                   (mode == ENCODE_FINISH && !BrotliEncoderIsFinished(state))
               ? STEP_AGAIN
               : STEP_DONE;
}

static void brotli_end(struct encoder *encoder)
{
    BrotliEncoderDestroyInstance(encoder->brotli);
}

/* ---- All three ---- */

static const struct codec codecs[CODING_COUNT] = {
    [CODING_GZIP] = {320 * KIB, gzip_begin, gzip_step, gzip_end},
    [CODING_ZSTD] = {2 * MIB, zstd_begin, zstd_step, zstd_end},
    [CODING_BROTLI] = {4 * MIB, brotli_begin, brotli_step, brotli_end},
};

struct encoder *encoder_new(enum coding coding, uint64_t length)
{
    const struct codec *codec = &codecs[coding];
    size_t before =
        atomic_fetch_add_explicit(&reserved_bytes, codec->memory_bytes, memory_order_relaxed);
    struct encoder *encoder = before < memory_quota_limit() / 4 && !memory_quota_is_short()
                                  ? calloc(1, sizeof *encoder)
                                  : NULL;

    if (!encoder) {
        atomic_fetch_sub_explicit(&reserved_bytes, codec->memory_bytes, memory_order_relaxed);
        return NULL;
    }

    encoder->codec = codec;
    encoder->length = length;
    memory_quota_take(codec->memory_bytes);
    return encoder;
}

void encoder_free(struct encoder *encoder)
{
    if (!encoder)
        return;

    if (encoder->has_begun)
        encoder->codec->end(encoder);
    memory_quota_return(encoder->codec->memory_bytes);
    atomic_fetch_sub_explicit(&reserved_bytes, encoder->codec->memory_bytes, memory_order_relaxed);
    free(encoder);
}

bool encoder_run(struct encoder *encoder, struct string_view input, enum encoder_mode mode,
                 struct buffer *to)
{
    struct streams io = {(const uint8_t *)(input.at ? input.at : ""), input.size, NULL, 0};
    enum step_result result =
        encoder->has_begun || encoder->codec->begin(encoder) ? STEP_AGAIN : STEP_FAILED;

    encoder->has_begun = true;
    while (result == STEP_AGAIN) {
        io.out = (uint8_t *)buffer_reserve(to, OUTPUT_STEP_BYTES);
        io.out_left = OUTPUT_STEP_BYTES;
        if (!io.out)
            return false;

        result = encoder->codec->step(encoder, &io, mode);
        to->size += OUTPUT_STEP_BYTES - io.out_left;
    }
    return result == STEP_DONE;
}
