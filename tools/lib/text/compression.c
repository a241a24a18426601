#include "tools/lib/text/compression.h"

#include <bzlib.h>
#include <lzma.h>
#include <stdlib.h>
#include <string.h>
#include <zstd.h>

#define ZLIB_CONST
#include <zlib.h>

#include "base/bytes.h"
#include "base/error.h"

enum { GZIP_WRAPPER = 16, STREAM_GOES_ON = 0, STREAM_ENDED = 1 };

/* The largest window of `zstd --long`, and more than the largest dictionary of xz. */
#define MAX_WINDOW_BYTES (UINT64_C(2) << 30)

struct decompressor {
    const struct codec *codec;
    bool inside_stream;
    union {
        z_stream gzip;
        ZSTD_DCtx *zstd;
        lzma_stream xz;
        bz_stream bzip2;
    };
};

struct codec {
    /* Called before each stream. The state is zeroed before the first. */
    bool (*begin)(struct decompressor *decompressor);

    /* Returns STREAM_GOES_ON, STREAM_ENDED or an error. */
    int (*run)(struct decompressor *decompressor, struct transfer *transfer);
    void (*release)(struct decompressor *decompressor);
};

static void advance(struct transfer *transfer, const void *input, void *output)
{
    transfer->input_left -= (size_t)((const uint8_t *)input - transfer->input);
    transfer->input = input;
    transfer->output_left -= (size_t)((uint8_t *)output - transfer->output);
    transfer->output = output;
}

static bool begin_gzip(struct decompressor *decompressor)
{
    z_stream *gzip = &decompressor->gzip;

    return (gzip->state ? inflateReset(gzip) : inflateInit2(gzip, MAX_WBITS + GZIP_WRAPPER)) ==
           Z_OK;
}

static int run_gzip(struct decompressor *decompressor, struct transfer *transfer)
{
    z_stream *gzip = &decompressor->gzip;

    gzip->next_in = transfer->input;
    gzip->avail_in = (uInt)MIN(transfer->input_left, GIB);
    gzip->next_out = transfer->output;
    gzip->avail_out = (uInt)MIN(transfer->output_left, GIB);

    int result = inflate(gzip, Z_NO_FLUSH);
    advance(transfer, gzip->next_in, gzip->next_out);
    if (result == Z_MEM_ERROR)
        return fail_no_memory();
    if (result != Z_OK && result != Z_BUF_ERROR && result != Z_STREAM_END)
        return fail(-EINVAL, "cannot decompress: %s", gzip->msg ? gzip->msg : "damaged gzip data");
    return result == Z_STREAM_END ? STREAM_ENDED : STREAM_GOES_ON;
}

static void release_gzip(struct decompressor *decompressor)
{
    inflateEnd(&decompressor->gzip);
}

static bool begin_zstd(struct decompressor *decompressor)
{
    if (!decompressor->zstd)
        decompressor->zstd = ZSTD_createDCtx();
    return decompressor->zstd &&
           !ZSTD_isError(ZSTD_DCtx_setParameter(decompressor->zstd, ZSTD_d_windowLogMax,
                                                (int)log2_floor(MAX_WINDOW_BYTES)));
}

static int run_zstd(struct decompressor *decompressor, struct transfer *transfer)
{
    ZSTD_inBuffer input = {.src = transfer->input, .size = transfer->input_left};
    ZSTD_outBuffer output = {.dst = transfer->output, .size = transfer->output_left};

    size_t result = ZSTD_decompressStream(decompressor->zstd, &output, &input);
    advance(transfer, transfer->input + input.pos, transfer->output + output.pos);
    if (ZSTD_isError(result))
        return fail(-EINVAL, "cannot decompress: %s", ZSTD_getErrorName(result));
    return result ? STREAM_GOES_ON : STREAM_ENDED;
}

static void release_zstd(struct decompressor *decompressor)
{
    ZSTD_freeDCtx(decompressor->zstd);
}

static bool begin_xz(struct decompressor *decompressor)
{
    return lzma_stream_decoder(&decompressor->xz, MAX_WINDOW_BYTES, 0) == LZMA_OK;
}

static int run_xz(struct decompressor *decompressor, struct transfer *transfer)
{
    lzma_stream *xz = &decompressor->xz;

    xz->next_in = transfer->input;
    xz->avail_in = transfer->input_left;
    xz->next_out = transfer->output;
    xz->avail_out = transfer->output_left;

    lzma_ret result = lzma_code(xz, LZMA_RUN);
    advance(transfer, xz->next_in, xz->next_out);
    if (result == LZMA_MEM_ERROR)
        return fail_no_memory();
    if (result == LZMA_MEMLIMIT_ERROR)
        return fail(-EINVAL, "cannot decompress: the xz dictionary is larger than 2 GiB");
    if (result != LZMA_OK && result != LZMA_BUF_ERROR && result != LZMA_STREAM_END)
        return fail(-EINVAL, "cannot decompress: damaged xz data");
    return result == LZMA_STREAM_END ? STREAM_ENDED : STREAM_GOES_ON;
}

static void release_xz(struct decompressor *decompressor)
{
    lzma_end(&decompressor->xz);
}

static void release_bzip2(struct decompressor *decompressor)
{
    BZ2_bzDecompressEnd(&decompressor->bzip2);
}

static bool begin_bzip2(struct decompressor *decompressor)
{
    release_bzip2(decompressor);
    return BZ2_bzDecompressInit(&decompressor->bzip2, 0, 0) == BZ_OK;
}

static int run_bzip2(struct decompressor *decompressor, struct transfer *transfer)
{
    bz_stream *bzip2 = &decompressor->bzip2;

    /* libbz2 only reads its input, but does not declare it const. */
    memcpy(&bzip2->next_in, &transfer->input, sizeof bzip2->next_in);
    bzip2->avail_in = (unsigned)MIN(transfer->input_left, GIB);
    bzip2->next_out = (char *)transfer->output;
    bzip2->avail_out = (unsigned)MIN(transfer->output_left, GIB);

    int result = BZ2_bzDecompress(bzip2);
    advance(transfer, bzip2->next_in, bzip2->next_out);
    if (result == BZ_MEM_ERROR)
        return fail_no_memory();
    if (result != BZ_OK && result != BZ_STREAM_END)
        return fail(-EINVAL, "cannot decompress: damaged bzip2 data");
    return result == BZ_STREAM_END ? STREAM_ENDED : STREAM_GOES_ON;
}

static const struct codec gzip_codec = {begin_gzip, run_gzip, release_gzip};
static const struct codec zstd_codec = {begin_zstd, run_zstd, release_zstd};
static const struct codec xz_codec = {begin_xz, run_xz, release_xz};
static const struct codec bzip2_codec = {begin_bzip2, run_bzip2, release_bzip2};

/* In a magic number, '?' stands for any byte. */
static const struct signature {
    const char *magic;
    const struct codec *codec;
    const char *complaint; /* in place of a codec */
} signatures[] = {
    {"\x1f\x8b\x08", &gzip_codec, NULL},
    {"\x28\xb5\x2f\xfd", &zstd_codec, NULL},
    {"?\x2a\x4d\x18", &zstd_codec, NULL}, /* a skippable frame */
    {"\xfd\x37\x7a\x58\x5a", &xz_codec, NULL},
    {"BZh?1AY&SY", &bzip2_codec, NULL},
    {"BZh?\x17\x72\x45\x38\x50\x90", &bzip2_codec, NULL}, /* an empty stream */
    {"\x04\x22\x4d\x18", NULL,
     "is compressed with lz4 (unpack it, or use gzip, zstd, xz or bzip2)"},
    {"PK\x03\x04", NULL, "is a zip archive or a workbook (unpack it, or save it as CSV)"},
};

static bool begins_with(const uint8_t *start, size_t size, const char *magic)
{
    for (size_t i = 0; magic[i]; i++) {
        if (i == size || (magic[i] != '?' && (uint8_t)magic[i] != start[i]))
            return false;
    }
    return true;
}

int decompressor_new(const uint8_t *start, size_t size, struct decompressor **decompressor)
{
    *decompressor = NULL;
    for (size_t i = 0; i < COUNT_OF(signatures); i++) {
        if (!begins_with(start, size, signatures[i].magic))
            continue;
        if (signatures[i].complaint)
            return fail(-EINVAL, "%s", signatures[i].complaint);

        *decompressor = calloc(1, sizeof **decompressor);
        if (!*decompressor)
            return fail_no_memory();
        (*decompressor)->codec = signatures[i].codec;
        break;
    }
    return 0;
}

void decompressor_free(struct decompressor *decompressor)
{
    if (decompressor)
        decompressor->codec->release(decompressor);
    free(decompressor);
}

int decompressor_run(struct decompressor *decompressor, struct transfer *transfer)
{
    if (!decompressor->inside_stream) {
        /* Streams may be padded with zeros. */
        while (transfer->input_left && !*transfer->input)
            advance(transfer, transfer->input + 1, transfer->output);
        if (!transfer->input_left)
            return 0;
        if (!decompressor->codec->begin(decompressor))
            return fail_no_memory();
    }

    int rc = decompressor->codec->run(decompressor, transfer);
    decompressor->inside_stream = rc != STREAM_ENDED;
    return rc < 0 ? rc : 0;
}

bool decompressor_is_inside_stream(const struct decompressor *decompressor)
{
    return decompressor->inside_stream;
}
