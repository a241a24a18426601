#include "tools/lib/text/decoder.h"

#include <string.h>

#include "base/error.h"

enum { TELLING_BYTES = 4 };

/* The first match counts. '?' stands for any byte but 0: UTF-16 without a mark shows in the zero
 * halves of its first two characters. */
static const struct signature {
    const char *encoding;
    char pattern[TELLING_BYTES + 1];
    unsigned char pattern_bytes;
    bool is_mark;
} signatures[] = {
    {NULL, "\xef\xbb\xbf", 3, true},       {"UTF-32LE", "\xff\xfe\0\0", 4, true},
    {"UTF-32BE", "\0\0\xfe\xff", 4, true}, {"UTF-16LE", "\xff\xfe", 2, true},
    {"UTF-16BE", "\xfe\xff", 2, true},     {"UTF-16LE", "?\0?\0", 4, false},
    {"UTF-16BE", "\0?\0?", 4, false},      {NULL, "", 0, false},
};

static bool starts_with(const struct decoder *decoder, const struct signature *signature)
{
    if (decoder->held_bytes < signature->pattern_bytes)
        return false;

    for (size_t i = 0; i < signature->pattern_bytes; i++) {
        char wanted = signature->pattern[i];

        if (wanted == '?' ? decoder->held[i] == 0 : decoder->held[i] != wanted)
            return false;
    }
    return true;
}

static ssize_t hold_more(struct decoder *decoder)
{
    ssize_t got = source_read(decoder->source, decoder->held + decoder->held_bytes,
                              sizeof decoder->held - decoder->held_bytes);

    if (got > 0)
        decoder->held_bytes += (size_t)got;
    return got;
}

static void drop(struct decoder *decoder, size_t bytes)
{
    decoder->held_bytes -= bytes;
    memmove(decoder->held, decoder->held + bytes, decoder->held_bytes);
}

int decoder_hold(struct decoder *decoder, size_t bytes)
{
    ssize_t got = 1;

    while (got > 0 && decoder->held_bytes < bytes)
        got = hold_more(decoder);
    return got < 0 ? (int)got : 0;
}

static int detect_encoding(struct decoder *decoder)
{
    const struct signature *signature = signatures;

    int rc = decoder_hold(decoder, TELLING_BYTES);
    if (rc < 0)
        return rc;

    decoder->knows_encoding = true;
    while (!starts_with(decoder, signature))
        signature++;
    if (signature->is_mark)
        drop(decoder, signature->pattern_bytes);
    if (!signature->encoding)
        return 0;

    decoder->converter = iconv_open("UTF-8", signature->encoding);
    if (decoder->converter == (iconv_t)-1)
        return fail_system(-errno, "cannot convert from %s", signature->encoding);

    decoder->encoding = signature->encoding;
    return 0;
}

void decoder_stop(struct decoder *decoder)
{
    if (decoder->encoding)
        iconv_close(decoder->converter);
}

/* Converts what is held. Text before an invalid character is returned first, so that the failure
 * comes at the right line. */
static ssize_t convert(struct decoder *decoder, char *buffer, size_t size)
{
    char *input = decoder->held;
    size_t input_left = decoder->held_bytes;
    size_t room = size;

    size_t result = iconv(decoder->converter, &input, &input_left, &buffer, &room);
    if (result == (size_t)-1 && errno == EILSEQ && room == size)
        return fail(-EINVAL, "not valid %s", decoder->encoding);

    drop(decoder, decoder->held_bytes - input_left);
    return (ssize_t)(size - room);
}

static ssize_t read_converted(struct decoder *decoder, char *buffer, size_t size)
{
    for (;;) {
        ssize_t made = convert(decoder, buffer, size);
        if (made != 0)
            return made;

        ssize_t got = hold_more(decoder);
        if (got == 0 && decoder->held_bytes)
            return fail(-EINVAL, "the file ends inside a %s character", decoder->encoding);
        if (got <= 0)
            return got;
    }
}

ssize_t decoder_read(struct decoder *decoder, char *buffer, size_t size)
{
    int rc = decoder->knows_encoding ? 0 : detect_encoding(decoder);
    if (rc < 0)
        return rc;

    size_t held_bytes = decoder->held_bytes;
    if (decoder->encoding)
        return read_converted(decoder, buffer, size);
    if (!held_bytes)
        return source_read(decoder->source, buffer, size);

    memcpy(buffer, decoder->held, held_bytes);
    decoder->held_bytes = 0;
    return (ssize_t)held_bytes;
}
