#include "tools/lib/text/source.h"

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zstd.h>

#define ZLIB_CONST
#include <zlib.h>

#include "base/bytes.h"
#include "base/error.h"

enum { BUFFER_BYTES = 128 * 1024, MAGIC_BYTES = 4, GZIP_WRAPPER = 16 };

struct source {
    int fd; /* -1 for memory */
    bool at_end;
    uint64_t file_bytes; /* 0 if unknown */
    uint64_t bytes_read;
    ZSTD_inBuffer input;

    /* Moves bytes from the input to the output, as the compression asks. */
    int (*unpack)(struct source *source, ZSTD_outBuffer *output);
    ZSTD_DCtx *zstd;
    z_stream gzip;
    bool inside_frame;
    char buffer[];
};

static const struct {
    const char *magic;
    const char *complaint;
} unread_formats[] = {
    {"\xfd\x37\x7a\x58", "is compressed with xz (unpack it, or use gzip or zstd)"},
    {"\x04\x22\x4d\x18", "is compressed with lz4 (unpack it, or use gzip or zstd)"},
    {"PK\x03\x04", "is a zip archive or a workbook (save it as plain text)"},
};

static ssize_t read_file(struct source *source, void *buffer, size_t size)
{
    ssize_t got = read(source->fd, buffer, size);
    if (got < 0)
        return fail_system(-errno, "cannot read");

    source->bytes_read += (size_t)got;
    source->at_end = got == 0;
    return got;
}

/* Adds to the input; whatever of it is unread is still at the buffer's start. */
static int read_more(struct source *source)
{
    if (source->input.pos == source->input.size)
        source->input.pos = source->input.size = 0;

    size_t held = source->input.size;
    ssize_t got = read_file(source, source->buffer + held, BUFFER_BYTES - held);
    if (got < 0)
        return (int)got;

    source->input.size += (size_t)got;
    return 0;
}

static int copy(struct source *source, ZSTD_outBuffer *output)
{
    ZSTD_inBuffer *input = &source->input;

    output->pos = MIN(input->size - input->pos, output->size);
    if (output->pos)
        memcpy(output->dst, (const char *)input->src + input->pos, output->pos);
    input->pos += output->pos;
    return 0;
}

static int unpack_zstd(struct source *source, ZSTD_outBuffer *output)
{
    if (source->input.pos == source->input.size && !source->inside_frame)
        return 0;

    size_t result = ZSTD_decompressStream(source->zstd, output, &source->input);
    if (ZSTD_isError(result))
        return fail(-EINVAL, "cannot decompress: %s", ZSTD_getErrorName(result));

    source->inside_frame = result != 0;
    return 0;
}

/* A file may have many members, as after `cat a.gz b.gz`, and be padded with zeros. */
static int unpack_gzip(struct source *source, ZSTD_outBuffer *output)
{
    ZSTD_inBuffer *input = &source->input;
    const Bytef *bytes = input->src;
    z_stream *gzip = &source->gzip;

    while (!source->inside_frame && input->pos < input->size && !bytes[input->pos])
        input->pos++;
    if (input->pos == input->size && !source->inside_frame)
        return 0;

    gzip->next_in = bytes + input->pos;
    gzip->avail_in = (uInt)MIN(input->size - input->pos, GIB);
    gzip->next_out = output->dst;
    gzip->avail_out = (uInt)MIN(output->size, GIB);

    int result = inflate(gzip, Z_NO_FLUSH);
    input->pos = (size_t)(gzip->next_in - bytes);
    output->pos = (size_t)(gzip->next_out - (Bytef *)output->dst);
    source->inside_frame = result != Z_STREAM_END;
    if (result == Z_STREAM_END)
        result = inflateReset(gzip);

    if (result == Z_MEM_ERROR)
        return fail_no_memory();
    if (result != Z_OK && result != Z_BUF_ERROR)
        return fail(-EINVAL, "cannot decompress: %s", gzip->msg ? gzip->msg : "damaged gzip data");
    return 0;
}

static bool is_zstd(const unsigned char *start)
{
    bool is_skippable_frame =
        (start[0] & 0xf0) == 0x50 && memcmp(start + 1, "\x2a\x4d\x18", 3) == 0;

    return is_skippable_frame || memcmp(start, "\x28\xb5\x2f\xfd", MAGIC_BYTES) == 0;
}

static int detect_compression(struct source *source)
{
    source->unpack = copy;
    while (source->input.size < MAGIC_BYTES && !source->at_end) {
        int rc = read_more(source);
        if (rc < 0)
            return rc;
    }
    if (source->input.size < MAGIC_BYTES)
        return 0;

    for (size_t i = 0; i < COUNT_OF(unread_formats); i++) {
        const char *magic = unread_formats[i].magic;

        if (memcmp(source->input.src, magic, strlen(magic)) == 0)
            return fail(-EINVAL, "%s", unread_formats[i].complaint);
    }
    if (memcmp(source->input.src, "\x1f\x8b\x08", 3) == 0) {
        source->unpack = unpack_gzip;
        return inflateInit2(&source->gzip, MAX_WBITS + GZIP_WRAPPER) == Z_OK ? 0 : fail_no_memory();
    }
    if (!is_zstd(source->input.src))
        return 0;

    source->unpack = unpack_zstd;
    source->zstd = ZSTD_createDCtx();
    return source->zstd ? 0 : fail_no_memory();
}

static int finish_opening(struct source *made, struct source **source)
{
    int rc = detect_compression(made);
    if (rc < 0) {
        source_close(made);
        return rc;
    }
    *source = made;
    return 0;
}

int source_open(const char *path, struct source **source)
{
    struct stat status;
    int fd = strcmp(path, "-") == 0 ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                    : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return fail_system(-errno, "cannot open");

    struct source *made = calloc(1, sizeof *made + BUFFER_BYTES);
    if (!made) {
        close(fd);
        return fail_no_memory();
    }

    made->fd = fd;
    made->input.src = made->buffer;
    if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode))
        made->file_bytes = (uint64_t)status.st_size;
    return finish_opening(made, source);
}

int source_open_memory(const void *data, size_t size, struct source **source)
{
    struct source *made = calloc(1, sizeof *made);
    if (!made)
        return fail_no_memory();

    made->fd = -1;
    made->at_end = true;
    made->file_bytes = made->bytes_read = size;
    made->input = (ZSTD_inBuffer){.src = data, .size = size};
    return finish_opening(made, source);
}

bool source_is_file(const char *path)
{
    struct stat status;

    return strcmp(path, "-") != 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

void source_close(struct source *source)
{
    if (!source)
        return;
    if (source->fd >= 0)
        close(source->fd);
    if (source->gzip.state)
        inflateEnd(&source->gzip);
    ZSTD_freeDCtx(source->zstd);
    free(source);
}

ssize_t source_read(struct source *source, void *buffer, size_t size)
{
    ZSTD_outBuffer output = {.dst = buffer, .size = size};

    if (source->unpack == copy && source->input.pos == source->input.size && !source->at_end)
        return read_file(source, buffer, size);

    for (;;) {
        int rc = source->unpack(source, &output);
        if (rc < 0)
            return rc;
        if (output.pos)
            return (ssize_t)output.pos;
        if (source->input.pos < source->input.size)
            continue;
        if (source->at_end)
            return source->inside_frame ? fail(-EINVAL, "the compressed data is cut short") : 0;

        rc = read_more(source);
        if (rc < 0)
            return rc;
    }
}

double source_progress(const struct source *source)
{
    uint64_t used = source->bytes_read - (source->input.size - source->input.pos);

    if (!source->file_bytes)
        return -1;
    return used < source->file_bytes ? (double)used / (double)source->file_bytes : 1;
}
